//! Which browsers' pages may read a refusal.

use super::error::{Checked, Quoted, Within, refuse};
use super::{Refusal, domain, spec};

/// For a filter chain in which Envoy's CORS filter comes after Tidegate, and so never sees a refusal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cors {
    /// Whether the preflights of allowed origins are neither counted nor refused.
    pub exempt_preflights: bool,
    /// Each as browsers spell it, in two parts if it has a wildcard between them.
    origins: Vec<(String, Option<String>)>,
    allows_any: bool,
}

impl Cors {
    pub(super) fn check(spec: &spec::Cors, refusal: &Refusal) -> Checked<Self> {
        if spec.origins.is_empty() && !spec.exempt_preflights {
            refuse!("this has no effect; add `origins`, such as [https://app.example.com]");
        }
        let mut set = refusal.headers.iter().map(|(name, _)| name);
        if let Some(name) = set.find(|name| name.starts_with("access-control-"))
            && !spec.origins.is_empty()
        {
            refuse!(at "origins", "`refusal.headers` sets {name} too; remove it there");
        }
        let is_any = |written: &String| written.trim() == "*";
        let named = spec.origins.iter().enumerate().filter(|(_, o)| !is_any(o));
        let origins = named.map(|(index, written)| origin(written).within(index));
        Ok(Self {
            exempt_preflights: spec.exempt_preflights,
            origins: origins.collect::<Checked<_>>().within("origins")?,
            allows_any: spec.origins.iter().any(is_any),
        })
    }

    /// Whether `origins` has the value of an `Origin` header, other than by `*`.
    pub fn lists(&self, origin: &str) -> bool {
        let is_name = |text: &str| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
            !text.is_empty() && text.bytes().all(is_plain)
        };
        self.origins.iter().any(|(start, end)| match end {
            None => origin == start,
            Some(end) => (origin.strip_prefix(start))
                .and_then(|rest| rest.strip_suffix(end))
                .is_some_and(is_name),
        })
    }

    /// Whether `origins` has `*`.
    pub fn allows_any(&self) -> bool {
        self.allows_any
    }

    /// Whether a preflight from that origin is exempt. Envoy sends those of others on to the
    /// origin server, so they are exempt only if no origins are given.
    pub fn exempts(&self, origin: &str) -> bool {
        self.exempt_preflights && (self.allows_any || self.origins.is_empty() || self.lists(origin))
    }
}

fn origin(written: &str) -> Checked<(String, Option<String>)> {
    let text = written.trim().trim_end_matches('/');
    let is_scheme = |scheme: &str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
        !scheme.is_empty() && scheme.bytes().all(is_plain)
    };
    let parts = text.split_once("://").filter(|&(scheme, authority)| {
        is_scheme(scheme) && !authority.contains(['/', '?', '#']) && !authority.ends_with('*')
    });
    let Some((scheme, authority)) = parts else {
        refuse!(
            "{} is not an origin; write a scheme and a host with no path, as in \
             https://app.example.com, or \"*\" for any",
            Quoted(written)
        );
    };
    let (scheme, host) = (scheme.to_ascii_lowercase(), domain::canonical(authority)?);
    let port = match (&*scheme, domain::split_port(authority).1) {
        (_, None) | ("http", Some("80")) | ("https", Some("443")) => String::new(),
        (_, Some(port)) => format!(":{port}"),
    };
    Ok(match host.strip_prefix('*') {
        Some(parent) => (format!("{scheme}://"), Some(format!("{parent}{port}"))),
        None => (format!("{scheme}://{host}{port}"), None),
    })
}
