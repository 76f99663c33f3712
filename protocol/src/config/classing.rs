//! How a request gets its class.

use super::error::{Checked, Quoted, Within, refuse};
use super::{header, spec};

const DEFAULT_HEADER: &str = "x-traffic-class";

/// Where the filter reads a value from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// A request header, named in lower case.
    Header(String),
    /// Dynamic metadata, which clients cannot set: a filter's namespace, then one or more keys.
    Metadata(Vec<String>),
}

impl Source {
    /// Checks a pair of `header` and `metadata` fields, of which at most one may be set.
    pub(super) fn check(
        header: Option<&str>,
        metadata: Option<Vec<String>>,
    ) -> Checked<Option<Self>> {
        match (header, metadata) {
            (None, None) => Ok(None),
            (Some(_), Some(_)) => refuse!("both `header` and `metadata` are set; keep one"),
            (Some(name), None) => Ok(Some(Self::Header(header::name(name).within("header")?))),
            (None, Some(path)) => Ok(Some(Self::Metadata(Self::path(path).within("metadata")?))),
        }
    }

    /// The same, where a client that set the header would choose its own `what`.
    pub(super) fn check_trusted(
        header: Option<&str>,
        metadata: Option<Vec<String>>,
        trusted: bool,
        what: &str,
    ) -> Checked<Option<Self>> {
        match Self::check(header, metadata)? {
            Some(Self::Header(name)) if !trusted => refuse!(at "header",
                "a client could choose its own {what} by sending {name}; have a filter in front \
                 overwrite the header and add `trusted: true` beside it, or use `metadata`"
            ),
            source => Ok(source),
        }
    }

    /// Checks a `metadata` field.
    pub(super) fn path(path: Vec<String>) -> Checked<Vec<String>> {
        if path.len() < 2 {
            refuse!(
                "{} is not a namespace and a key; write a list such as \
                 [envoy.filters.http.ext_authz, tier]",
                Quoted(&path.concat())
            );
        }
        // The host takes a property's path joined by NULs, so one inside a key would split it.
        let is_unusable = |key: &String| key.is_empty() || key.contains(char::is_control);
        if let Some((index, key)) = path.iter().enumerate().find(|(_, key)| is_unusable(key)) {
            refuse!(at index, "{} is not a key; write one with no control characters", Quoted(key));
        }
        Ok(path)
    }
}

/// How a request gets its class.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Classing {
    /// Where the class's value is read from. Without one, every request is best-effort.
    pub source: Option<Source>,
    /// Whether to remove the class header before the origin. Never set for metadata.
    pub strip: bool,
    /// A header in which the origin receives the class's name.
    pub forward: Option<String>,
    high: Vec<String>,
    trusted: bool,
}

impl Classing {
    /// What to do about a config that has no classes.
    pub const HOW: &str = "add `class.metadata`, or `class: {trusted: true}` if a classifier in \
                           front overwrites x-traffic-class";

    pub(super) fn check(spec: spec::Class) -> Checked<Self> {
        let source = Source::check(spec.header.as_deref(), spec.metadata)?
            .or_else(|| (spec.trusted).then(|| Source::Header(DEFAULT_HEADER.to_owned())));
        match source {
            None if spec.strip || spec.high.is_some() => {
                refuse!("nothing says where a request's class is; {}", Self::HOW)
            }
            Some(Source::Metadata(_)) if spec.strip => refuse!(at "strip",
                "the class comes from metadata, so there is no header to strip; remove `strip`"
            ),
            _ => {}
        }
        let forward = spec
            .forward
            .as_deref()
            .map(forward_header)
            .transpose()
            .within("forward")?;
        let high = spec.high.unwrap_or_else(|| vec!["high".to_owned()]);
        let high = (high.iter().enumerate()).map(|(index, value)| high_value(value).within(index));
        let high = high.collect::<Checked<_>>().within("high")?;
        Ok(Self {
            source,
            strip: spec.strip,
            forward,
            high,
            trusted: spec.trusted,
        })
    }

    /// Whether any request can be high.
    pub fn has_classes(&self) -> bool {
        self.source.is_some()
    }

    /// The header that holds the class, if one does.
    pub fn header(&self) -> Option<&str> {
        match &self.source {
            Some(Source::Header(name)) => Some(name),
            _ => None,
        }
    }

    /// Whether `value` means the high class, ignoring ASCII case and surrounding space.
    ///
    /// Envoy joins a repeated header's values with commas. All of them must be high, so that a
    /// client gains nothing by sending its own beside a classifier's.
    pub fn is_high(&self, value: &[u8]) -> bool {
        value.split(|&byte| byte == b',').all(|value| {
            let value = value.trim_ascii();
            self.high
                .iter()
                .any(|high| high.as_bytes().eq_ignore_ascii_case(value))
        })
    }

    /// The class header, unless the config vouches that clients cannot set it.
    pub(super) fn untrusted_header(&self) -> Option<&str> {
        self.header().filter(|_| !self.trusted)
    }

    pub(super) fn has_high_values(&self) -> bool {
        !self.high.is_empty()
    }
}

fn forward_header(written: &str) -> Checked<String> {
    if matches!(written, "true" | "false") {
        refuse!(
            "{written} is not a header name; name the header that the origin reads, or \
             remove `forward`"
        );
    }
    header::name(written)
}

fn high_value(written: &str) -> Checked<String> {
    let value = header::value(written)?;
    if value.is_empty() || value.contains(',') {
        refuse!(
            "{} can never match; list each value on its own, as in [gold, silver]",
            Quoted(written)
        );
    }
    Ok(value)
}
