//! Checks the values that a config lists for a source: texts, wildcards and networks.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv6Net};

use super::domain;
use super::error::{Checked, Quoted, refuse};
use crate::limits;
use crate::matching::{self, Kind, Matcher, Pattern, Source};

/// How to write an address or a network.
pub(super) const NETWORKS: &str = "write one like 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32";

/// A text as that `source` would give it.
pub(super) fn text(written: &str, source: &Source) -> Checked<String> {
    let (shown, text) = (Quoted(written), written.trim());
    let is_list = || matching::list_items(text.as_bytes()).ne([text.as_bytes()]);
    let is_unsendable = match source.kind() {
        // A wildcard may hide the parentheses that a comma is in.
        Kind::Header(_) => !text.contains('*') && is_list(),
        Kind::Segment(..) => text.contains('/'),
        Kind::Host if !text.is_empty() => return domain::canonical(text),
        _ => false,
    };
    if text.is_empty() || is_unsendable {
        refuse!("{shown} can never match; list each value on its own, as in [gold, silver]");
    }
    Ok(text.to_owned())
}

/// Adds a pattern. If the matcher has it already, this gives that one's number.
pub(super) fn add(
    matcher: &mut Matcher,
    pattern: Pattern,
    number: usize,
) -> Checked<Option<usize>> {
    let most = limits::WILDCARD_BYTES;
    if (pattern.as_wildcard()).is_some_and(|glob| glob.bytes().len() > most) {
        refuse!("this is too long; keep a value with a * to {most} bytes");
    }
    let same = matcher.insert(pattern, number);
    if matcher.wildcards() > limits::WILDCARDS {
        refuse!("over {} values have a *; use fewer", limits::WILDCARDS);
    }
    Ok(same)
}

/// An address or a network. `None` if it does not look like one, and so is a text.
pub(super) fn network(written: &str) -> Checked<Option<Pattern>> {
    let (shown, written) = (Quoted(written), written.trim());
    let (address, length) = written.split_once('/').unzip();
    let address = address.unwrap_or(written);
    let parsed = matching::ipv6(address).map(IpAddr::from);
    let Some(host) = parsed.or_else(|| address.parse().ok()) else {
        let is_numeric = |c: char| c.is_ascii_digit() || ".*, /".contains(c);
        if written.matches('.').count() >= 2 && written.chars().all(is_numeric) {
            refuse!("{shown} is not an address or a network; {NETWORKS}");
        }
        return Ok(None);
    };
    let most = IpNet::from(host).max_prefix_len();
    let length = length.map_or(Some(most), |length| length.trim().parse().ok());
    let Some(length) = length.filter(|&length| length <= most) else {
        refuse!("{shown} is not a network; end it with a length from /0 to /{most}");
    };
    let network = Ipv6Net::new_assert(matching::mapped(host), length + (128 - most));
    Ok(Some(Pattern::Network(network)))
}
