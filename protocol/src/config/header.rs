//! Header names and values that are safe to hand to Envoy.

use super::error::{Checked, Quoted, refuse};

/// Setting or removing one of these would change how a message is framed or routed.
const STRUCTURAL: [&str; 9] = [
    "connection",
    "content-length",
    "host",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// A header's name in lower case, as Envoy keeps it.
pub(super) fn name(written: &str) -> Checked<String> {
    let name = written.trim().to_ascii_lowercase();
    let is_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
    if name.is_empty() || !name.chars().all(is_token) {
        refuse!(
            "{} is not a header name; use letters, digits and '-', with no colon or space",
            Quoted(written)
        );
    }
    if STRUCTURAL.contains(&name.as_str()) {
        refuse!(
            "{} belongs to HTTP itself; use another header",
            Quoted(written)
        );
    }
    Ok(name)
}

/// A header's value, without the surrounding space that HTTP/2 forbids.
pub(super) fn value(written: &str) -> Checked<String> {
    let value = written.trim();
    if value.contains(|c: char| c.is_control() && c != '\t') {
        refuse!(
            "{} holds a line break or control character; write the value on one line",
            Quoted(written)
        );
    }
    Ok(value.to_owned())
}
