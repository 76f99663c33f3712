//! What a request costs, by its path.
//!
//! Origins disagree on what a path means: whether `%2f` or `\` is a slash, whether `;` ends a
//! segment, whether case matters. So a path is charged the most that any of those readings costs.

use std::collections::BTreeMap;

use super::error::{Checked, Quoted, Within, refuse};
use super::lookup::before;
use super::number;
use crate::limits;

/// What one request takes from its budget, ordered from cheapest to dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charge {
    /// Neither counted nor refused.
    Exempt,
    /// Counted as this many requests, at least 1.
    Cost(u32),
}

const ORDINARY: Charge = Charge::Cost(1);

/// A budget's exempt and costly path prefixes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Paths {
    /// Longest prefix first.
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    /// Has no trailing slash, so the root is empty.
    prefix: Box<[u8]>,
    charge: Charge,
}

impl Rule {
    fn covers(&self, path: &[u8], same: fn(&[u8], &[u8]) -> bool) -> bool {
        match path.split_at_checked(self.prefix.len()) {
            Some((head, [] | [b'/', ..])) => same(head, &self.prefix),
            _ => false,
        }
    }
}

impl Paths {
    pub(super) fn check(exempt: &[String], costs: &BTreeMap<String, f64>) -> Checked<Self> {
        let mut charges = BTreeMap::new();
        for (index, written) in exempt.iter().enumerate() {
            charges.insert(
                prefix(written).within(index).within("exempt")?,
                Charge::Exempt,
            );
        }
        for (written, &cost) in costs {
            let mut add = || {
                if cost == 0.0 {
                    refuse!("a cost of 0 is no cost; list the path under `exempt` instead");
                }
                let charge = Charge::Cost(number::whole(cost, 1..=limits::COST)?);
                match charges.insert(prefix(written)?, charge) {
                    None => Ok(()),
                    Some(_) => refuse!(
                        "{} is already exempt or has a cost; keep one",
                        Quoted(written)
                    ),
                }
            };
            add()
                .within(written.as_str())
                .within("paths")
                .within("cost")?;
        }
        let rule = |(prefix, charge): (&str, _)| Rule {
            prefix: prefix.as_bytes().into(),
            charge,
        };
        let mut rules: Vec<Rule> = charges.into_iter().map(rule).collect();
        rules.sort_unstable_by_key(|rule| std::cmp::Reverse(rule.prefix.len()));
        Ok(Self { rules })
    }

    /// Whether every path costs 1, so that the filter need not read it.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// The charge for a request's `:path`. Allocates only for a path with escapes.
    pub fn charge(&self, path: &[u8]) -> Charge {
        let path = before(path, b"?");
        if !path.contains(&b'%') {
            return self.charge_decoded(path);
        }
        // An origin that does not decode still knows `/café` only as `/caf%C3%A9`.
        let literal = decode(path, |byte| !byte.is_ascii_graphic());
        // RFC 3986 § 6.2.2.2 decodes only what never needed an escape.
        let normalized = decode(&literal, |byte| {
            byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)
        });
        let decoded = decode(path, |_| true);
        let undecoded = self
            .longest_match(&literal)
            .max(self.longest_match(&normalized));
        undecoded.max(self.charge_decoded(&decoded))
    }

    /// The highest cost that any path has.
    pub(super) fn dearest(&self) -> Charge {
        self.rules
            .iter()
            .map(|rule| rule.charge)
            .fold(ORDINARY, Charge::max)
    }

    pub(super) fn exempts_root(&self) -> bool {
        self.longest_match(b"/") == Charge::Exempt
    }

    fn charge_decoded(&self, path: &[u8]) -> Charge {
        let agreed = agreed_start(path);
        if agreed.len() == path.len() && !path.is_empty() {
            return self.longest_match(path);
        }
        if may_climb(path) {
            return self.dearest();
        }
        // The path could go on in any way from where the readings part.
        let extends = |rule: &&Rule| {
            let start = rule.prefix.get(..agreed.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(agreed))
        };
        let below = self.rules.iter().filter(extends).map(|rule| rule.charge);
        let above = self.longest_match(path).max(self.longest_match(agreed));
        below.fold(above.max(ORDINARY), Charge::max)
    }

    /// The charge of the longest prefix, for an origin that minds case and for one that does not.
    fn longest_match(&self, path: &[u8]) -> Charge {
        let covering = |same| {
            self.rules
                .iter()
                .filter(move |rule| rule.covers(path, same))
        };
        let exact = covering(<[u8]>::eq)
            .next()
            .map_or(ORDINARY, |rule| rule.charge);
        let mut folded = covering(<[u8]>::eq_ignore_ascii_case).peekable();
        let longest = folded.peek().map(|rule| rule.prefix.len());
        let tied = folded.take_while(|rule| Some(rule.prefix.len()) == longest);
        tied.map(|rule| rule.charge).fold(exact, Charge::max)
    }
}

/// Checks a prefix from the config, and drops its trailing slash.
fn prefix(written: &str) -> Checked<&str> {
    let shown = Quoted(written);
    let written = written.trim();
    if !written.starts_with('/') {
        refuse!("{shown} is not a path; start it with a slash, as in /healthz");
    }
    if written.contains('*') {
        refuse!("{shown} has a wildcard; leave it out, since a prefix covers every path below it");
    }
    if written.contains(",/") || written.contains(" /") {
        refuse!("{shown} is not one path; write several as a list, [/healthz, /ready]");
    }
    if agreed_start(written.as_bytes()).len() < written.len() {
        refuse!(
            "{shown} is not a plain path; write it with no query, escape, dot segment, \
             ';', '\\' or '//'"
        );
    }
    Ok(written.trim_end_matches('/'))
}

/// The start of a decoded path, as far as every origin reads it alike.
fn agreed_start(path: &[u8]) -> &[u8] {
    let Some(text) = path
        .utf8_chunks()
        .next()
        .and_then(|chunk| chunk.valid().strip_prefix('/'))
    else {
        return &[];
    };
    let is_disputed = |c: char| matches!(c, '%' | '\\' | ';' | '?' | '#') || c.is_ascii_control();
    let mut length = 1;
    for segment in text.split_inclusive('/') {
        let plain = segment.split(is_disputed).next().unwrap_or_default();
        let name = plain.strip_suffix('/').unwrap_or(plain);
        // Windows drops the dots and spaces that end a name, and every origin drops dot segments.
        let kept = name.trim_end_matches(['.', ' ']);
        if plain != segment || kept != name || kept.is_empty() {
            length += kept.len();
            break;
        }
        length += segment.len();
    }
    path.get(..length).unwrap_or_default()
}

/// Whether some origin could find a `..` in a decoded path: as it is, by decoding it again, by
/// dropping control characters, or in overlong UTF-8.
fn may_climb(path: &[u8]) -> bool {
    str::from_utf8(path).map_or(true, |path| {
        path.contains("..") || path.contains(|c: char| c == '%' || c.is_ascii_control())
    })
}

/// Decodes the escapes that stand for `wanted` bytes. An escaped slash becomes a backslash, since
/// either is a separator to only some origins.
fn decode(mut path: &[u8], wanted: fn(u8) -> bool) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(path.len());
    while let [first, rest @ ..] = path {
        path = rest;
        if let (b'%', [high, low, after @ ..]) = (first, rest)
            && let Some(byte) = digit(high)
                .zip(digit(low))
                .map(|(high, low)| (high * 16 + low) as u8)
            && wanted(byte)
        {
            decoded.push(if byte == b'/' { b'\\' } else { byte });
            path = after;
        } else {
            decoded.push(*first);
        }
    }
    decoded
}
