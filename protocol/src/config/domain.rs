//! Brings a domain as typed to the one spelling that requests are matched against.

use super::error::{Checked, Quoted, is_word, refuse};
use crate::matching::{NAME_BYTES, ipv6};

/// DNS's limit on each label of a name.
const LABEL_BYTES: usize = 63;

/// The domain in lower-case ASCII, without a port or a trailing dot, and with IPv6 in brackets.
pub(super) fn canonical(written: &str) -> Checked<String> {
    let (host, _port) = split_port(written.trim());
    let shown = Quoted(written);
    if let Some(address) = ipv6(host) {
        return Ok(format!("[{address}]"));
    }
    if let Some((_scheme, rest)) = written.split_once("://") {
        let host = rest.split(['/', '?', '#']).next().unwrap_or(rest);
        refuse!(
            "{shown} is a URL; write only its host, {}",
            Quoted(split_port(host).0)
        );
    }
    if let Some((host, _path)) = host.split_once('/') {
        refuse!(
            "{shown} has a path; write only the host, {}, and see `paths`, `exempt` and `cost`",
            Quoted(host)
        );
    }
    if host.contains([',', ' ']) {
        refuse!(
            "{shown} is not one domain; write several as a list, [a.example.com, b.example.com]"
        );
    }

    // Not `str::to_lowercase`, which gives a final sigma a form that IDNA does not.
    let host: String = host.chars().flat_map(char::to_lowercase).collect();
    let host = host.strip_suffix(is_dot).unwrap_or(&host);
    let labels = host
        .split(is_dot)
        .enumerate()
        .map(|(index, label)| match label {
            "*" if index == 0 => Ok(label.to_owned()),
            _ => ascii_label(label),
        });
    match labels
        .collect::<Result<Vec<_>, _>>()
        .map(|labels| labels.join("."))
    {
        Ok(name) if name.len() <= NAME_BYTES => Ok(name),
        Ok(_) => refuse!("{shown} is too long; a domain has at most {NAME_BYTES} bytes"),
        Err(fix) => refuse!("{shown} is not a domain; {fix}"),
    }
}

/// Splits off a port, or the `:*` that Envoy's virtual hosts use for any port.
pub(super) fn split_port(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':') {
        Some((host, port))
            if (port == "*" || port.parse::<u16>().is_ok())
                && (host.ends_with(']') || !host.contains(':')) =>
        {
            (host, Some(port))
        }
        _ => (authority, None),
    }
}

/// The four full stops that IDNA takes as the end of a label.
fn is_dot(c: char) -> bool {
    matches!(c, '.' | '\u{3002}' | '\u{ff0e}' | '\u{ff61}')
}

/// A label as clients send it, or the fix for it.
fn ascii_label(label: &str) -> Result<String, String> {
    let too_long = || format!("keep each part between dots to {LABEL_BYTES} bytes");
    if label.is_empty() {
        return Err(
            "write a name such as api.example.com, or *.example.com for its subdomains".into(),
        );
    }
    match label
        .chars()
        .find(|&c| !is_word(c) && (c.is_ascii() || needs_normalizing(c)))
    {
        Some('*') => {
            return Err("a wildcard must be the whole first part, as in *.example.com".into());
        }
        Some(c) if c.is_ascii() => return Err(format!("remove the {c:?}")),
        Some(c) => {
            let code = u32::from(c);
            return Err(format!(
                "retype it without U+{code:04X}, or give its xn-- form"
            ));
        }
        None => {}
    }
    // Checked before encoding too, which keeps the encoder's arithmetic far from overflow.
    if label.chars().count() > LABEL_BYTES {
        return Err(too_long());
    }
    let ascii = if label.is_ascii() {
        label.to_owned()
    } else {
        format!("xn--{}", punycode::encode(label).map_err(|()| too_long())?)
    };
    if ascii.len() > LABEL_BYTES {
        Err(too_long())
    } else {
        Ok(ascii)
    }
}

/// Characters that a client would compose, replace or drop before encoding a name.
///
/// Doing the same takes Unicode tables that the module has no room for. Refusing the blocks that
/// come from pasting and from input methods is better than a budget that silently never matches.
fn needs_normalizing(c: char) -> bool {
    matches!(c,
        '\u{80}'..='\u{b6}' | '\u{b8}'..='\u{bf}' // controls, no-break space, soft hyphen, signs
        | '\u{300}'..='\u{36f}' // combining accents
        | '\u{1100}'..='\u{11ff}' // decomposed Hangul
        | '\u{2000}'..='\u{218f}' // spaces, joiners, dashes, quotes, letter-like symbols
        | '\u{2460}'..='\u{24ff}' // circled letters and digits
        | '\u{3000}' | '\u{3099}'..='\u{309c}' // wide space, decomposed kana
        | '\u{f900}'..='\u{ffff}' // ligatures, presentation and full-width forms
        | '\u{1d400}'..='\u{1d7ff}' // mathematical letters
    )
}
