//! What browsers need when Envoy's CORS filter comes after Tidegate.

use tidegate_protocol::config::{Config, Cors};
use tidegate_protocol::matching::Facts;

/// Whether the request is a preflight that is not to be counted.
#[inline]
pub fn is_exempt(config: &Config, facts: &impl Facts) -> bool {
    config.cors.as_ref().is_some_and(|cors| {
        cors.exempt_preflights
            && facts.header(":method") == b"OPTIONS"
            && !facts.header("access-control-request-method").is_empty()
            && origin(facts).is_some_and(|origin| cors.exempts(origin))
    })
}

/// The headers that let the requesting page read a refusal, and its other `headers`.
pub fn expose(
    cors: &Cors,
    facts: &impl Facts,
    headers: &[(&str, &str)],
) -> Vec<(&'static str, String)> {
    let mut added = vec![("vary", "origin".to_owned())];
    match origin(facts) {
        Some(origin) if cors.lists(origin) => added.extend([
            ("access-control-allow-origin", origin.to_owned()),
            ("access-control-allow-credentials", "true".to_owned()),
        ]),
        Some(_) if cors.allows_any() => added.push(("access-control-allow-origin", "*".to_owned())),
        _ => return added,
    }
    let names: Vec<&str> = headers.iter().map(|&(name, _)| name).collect();
    added.push(("access-control-expose-headers", names.join(", ")));
    added
}

fn origin(facts: &impl Facts) -> Option<&str> {
    let origin = str::from_utf8(facts.header("origin")).ok();
    origin.filter(|origin| !origin.is_empty())
}
