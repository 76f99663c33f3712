//! A prefix of paths, in whole segments. `{name}` is one segment, and `*` any text within one.

use std::fmt;

use super::glob::{Case, Glob};
use super::readings::Odd;
use super::text::before;

/// A pattern that covers the paths that it matches, and all below them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PathPattern {
    /// With no trailing slash, so the root is empty.
    text: Box<str>,
}

impl PathPattern {
    /// Of a text that has been checked.
    pub(crate) fn new(text: &str) -> Self {
        Self { text: text.into() }
    }

    /// As it was written, but for a trailing slash.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether a plain path is under it, ignoring case.
    pub fn covers(&self, path: &[u8]) -> bool {
        let mut sent = segments(path);
        (self.segments()).all(|own| sent.next().is_some_and(|it| fits(own, it)))
    }

    pub(crate) fn segments(&self) -> impl Iterator<Item = &str> {
        self.text.split('/').skip(1)
    }

    /// Its segments, with `*` for each that has a name.
    pub(crate) fn globs(&self) -> impl Iterator<Item = Glob> {
        self.segments().map(glob)
    }

    /// Which segment is `{name}`.
    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.segments().position(|it| name_of(it) == Some(name))
    }

    /// The greater is the more specific: it has more segments, or else more text in the first
    /// segment that differs. The first 16 are compared.
    pub(crate) fn specificity(&self) -> (u8, [u8; 16]) {
        let mut weights = [0; 16];
        for (weight, glob) in weights.iter_mut().zip(self.globs()) {
            let text = glob.weight().min(254) as u8;
            *weight = if glob.is_literal() { u8::MAX } else { text };
        }
        (self.segments().count() as u8, weights)
    }

    /// What an odd path has at a `position`, without what some origins drop. `None` if it does not
    /// lead there, or origins could disagree on which segment that is.
    pub(super) fn segment_of<'a>(&self, path: &'a Odd<'_>, position: usize) -> Option<&'a [u8]> {
        let path = path.decoded.strip_prefix(b"/")?.split(|&byte| byte == b'/');
        let mut sent = path.map(|whole| (tidy(whole), whole.contains(&b'\\')));
        // Some origins skip an empty segment, but a wildcard might take it, and a backslash may
        // hide more segments behind it.
        let is_skipped = |(tidy, hides): &(&[u8], bool)| tidy.is_empty() && !hides;
        for own in self.segments().take(position) {
            let (tidy, hides) = sent.find(|it| !is_skipped(it) || !glob(own).is_literal())?;
            if hides || !fits(own, tidy) {
                return None;
            }
        }
        let (tidy, _) = sent.find(|it| !is_skipped(it))?;
        (!tidy.is_empty()).then_some(tidy)
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

pub(super) fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').skip(1)
}

fn name_of(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

fn glob(segment: &str) -> Glob {
    Glob::new(name_of(segment).map_or(segment, |_| "*"))
}

/// No pattern matches an empty segment, since many origins take `/users/` for `/users`.
fn fits(own: &str, sent: &[u8]) -> bool {
    !sent.is_empty()
        && (name_of(own).is_some()
            || Case::Ignored.equal(own.as_bytes(), sent)
            || own.contains('*') && Glob::new(own).matches(sent, Case::Ignored))
}

fn tidy(segment: &[u8]) -> &[u8] {
    let mut name = before(segment, b";#?\\");
    while let [rest @ .., b'.' | b' '] = name {
        name = rest;
    }
    name
}
