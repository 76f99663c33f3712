//! Envoy's and Istio's default text formats, and the common and combined formats of web servers.
//!
//! ```text
//! [time] "GET /a HTTP/2" 200 - 0 12 3 2 "forwarded for" "agent" "id" "host" "upstream"
//! client - user [time] "GET /a HTTP/1.1" 200 12 "referrer" "agent" "forwarded for"
//! ```
//!
//! Istio's is Envoy's with three more fields before the numbers, and addresses at the end. The last
//! field of the second is in nginx's `main` format.

use super::entry::Entry;
use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::sheet::quoted;

const LEVELS: [&str; 7] = [
    "trace", "debug", "info", "warn", "warning", "error", "critical",
];

pub fn entry(line: &str) -> Result<Entry<'_>, Skip> {
    let unreadable = |complaint| Skip::Unreadable(format!("{} {complaint}", quoted(line)));
    if is_message(line) {
        return Err(Skip::NotRequest);
    }
    let [before, time, request, after] =
        parts(line).ok_or_else(|| unreadable("is in no known format"))?;
    // Envoy writes `- - -` for a TCP connection, and web servers `-` for one that sent nothing.
    let (method, path) = match request.split(' ').collect::<Vec<_>>()[..] {
        [method, path, ..] if method != "-" => (method, path),
        _ => return Err(Skip::NotRequest),
    };
    let mut fields = envoy(after)
        .or_else(|| Some([common(before)?, combined(after)].concat()))
        .ok_or_else(|| unreadable("is cut short, or has other fields than the default ones"))?;
    fields.extend([("time", time), ("method", method), ("path", path)]);
    Ok(Entry::new(fields))
}

/// Whether the proxy itself is speaking: Envoy as `[time][thread][level]`, Istio as `time⇥level⇥`.
fn is_message(line: &str) -> bool {
    let levels = [line.split("][").nth(2), line.split('\t').nth(1)];
    (levels.into_iter().flatten()).any(|level| LEVELS.contains(&level))
}

/// Splits `before [time] "request" after`.
fn parts(line: &str) -> Option<[&str; 4]> {
    let (head, tail) = line.split_once("] \"")?;
    let (before, time) = head.rsplit_once('[')?;
    let (request, after) = tail.split_once("\" ")?;
    Some([before, time, request, after])
}

/// Envoy does not escape quotes, so the fields are found by the four numbers before them.
fn envoy(after: &str) -> Option<Vec<(&'static str, &str)>> {
    let is_number = |word: &&str| *word == "-" || word.parse::<u64>().is_ok();
    let follows_numbers = |at: usize| after[..at].rsplit(' ').take_while(is_number).count() >= 4;
    let (at, opening) = (after.match_indices(" \"")).find(|&(at, _)| follows_numbers(at))?;
    let quoted: Vec<&str> = after[at + opening.len()..].splitn(5, "\" \"").collect();
    let [forwarded_for, agent, _id, authority, rest] = quoted[..] else {
        return None;
    };
    // Istio goes on with the cluster, two local addresses and the client's.
    let (_upstream, istio) = rest.split_once('"')?;
    let remote = istio.split_whitespace().nth(3).unwrap_or_default();
    let mut numbers = after[..at].rsplit(' ').skip(1);
    Some(vec![
        ("status", after.split(' ').next()?),
        ("duration", numbers.next()?),
        ("bytesreceived", numbers.nth(1)?),
        ("authority", authority),
        ("xforwardedfor", forwarded_for),
        ("useragent", agent),
        ("downstreamremoteaddress", remote),
    ])
}

fn common(before: &str) -> Option<Vec<(&'static str, &str)>> {
    match before.split_whitespace().collect::<Vec<_>>()[..] {
        // Apache's `vhost_combined`. In the others, a second word is the ident's `-`.
        [host, client, _ident, _user] if client != "-" => {
            Some(vec![("host", host), ("remoteaddr", client)])
        }
        [client, "-", _, ..] | [client, _, _] => Some(vec![("remoteaddr", client)]),
        _ => None,
    }
}

/// What the combined format adds to the common one. Web servers escape the quotes in those.
fn combined(after: &str) -> Vec<(&'static str, &str)> {
    let quoted = after.split_once(" \"").map_or("", |(_, quoted)| quoted);
    let values = quoted.split("\" \"").map(|it| it.trim_end_matches('"'));
    let fields = ["referer", "useragent", "xforwardedfor"]
        .into_iter()
        .zip(values);
    let status = after.split(' ').next().map(|status| ("status", status));
    fields
        .filter(|_| !quoted.is_empty())
        .chain(status)
        .collect()
}
