//! The ways in which an origin might read a request's path.
//!
//! Origins disagree on whether `%2f` or `\` is a slash, whether `;` ends a segment, and what `..`
//! does. They disagree on case too, which is left to whoever matches a reading.

use std::borrow::Cow;

use super::text::{before, decode};

/// What a `:path` could mean. No reading has the query.
#[derive(Clone, Debug)]
pub enum Readings<'a> {
    /// All origins read it alike.
    Plain(&'a [u8]),
    /// They may not.
    Odd(Box<Odd<'a>>),
}

#[derive(Clone, Debug)]
pub struct Odd<'a> {
    /// With every escape decoded once.
    pub(super) decoded: Cow<'a, [u8]>,
    /// With only some decoded, if it has any.
    partly_decoded: Vec<Vec<u8>>,
    /// How many bytes of `decoded` every origin reads alike.
    agreed: usize,
    /// Whether some origin could find a `..` in it.
    pub(super) may_climb: bool,
}

impl<'a> Readings<'a> {
    /// Allocates only for an odd path.
    pub fn of(path: &'a [u8]) -> Self {
        let agreed = agreed_start(path);
        if !agreed.is_empty() && matches!(path.get(agreed.len()), None | Some(b'?')) {
            Self::Plain(agreed)
        } else {
            Self::Odd(Odd::of(before(path, b"?")).into())
        }
    }

    /// The path, if all origins read it alike but for its case.
    pub fn plain(&self) -> Option<&'a [u8]> {
        match self {
            Self::Plain(path) => Some(path),
            Self::Odd(_) => None,
        }
    }
}

impl<'a> Odd<'a> {
    #[cold]
    fn of(path: &'a [u8]) -> Self {
        // An escaped slash becomes a backslash, since either is a separator to only some origins.
        let decoded = decode(path, |byte| Some(if byte == b'/' { b'\\' } else { byte }));
        let mut partly_decoded = Vec::new();
        if path.contains(&b'%') {
            // An origin that does not decode still knows `/café` only as `/caf%C3%A9`.
            let literal = decode(path, |byte| (!byte.is_ascii_graphic()).then_some(byte));
            // RFC 3986 § 6.2.2.2 decodes only what never needed an escape.
            let normal = decode(&literal, |byte| {
                (byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)).then_some(byte)
            });
            partly_decoded = vec![normal.into_owned(), literal.into_owned()];
        }
        let agreed = agreed_start(&decoded).len();
        Self {
            may_climb: agreed < decoded.len() && may_climb(&decoded),
            decoded,
            partly_decoded,
            agreed,
        }
    }

    /// The readings that are known to their end.
    pub(super) fn whole(&self) -> impl Iterator<Item = &[u8]> {
        let agreed = &self.decoded[..self.agreed];
        let parent = &agreed[..agreed.iter().rposition(|&it| it == b'/').unwrap_or(0)];
        let cut_short = self.open_start().map(|_| [agreed, parent, &[]]);
        let whole = self.partly_decoded.iter().map(Vec::as_slice);
        whole
            .chain([&*self.decoded])
            .chain(cut_short.into_iter().flatten())
    }

    /// If more than escapes is odd in it: the start from which it could go on in any way.
    pub(super) fn open_start(&self) -> Option<&[u8]> {
        let certain = if self.may_climb { 0 } else { self.agreed };
        (self.agreed < self.decoded.len() || self.agreed == 0).then(|| &self.decoded[..certain])
    }
}

/// The start of a decoded path, as far as every origin reads it alike.
fn agreed_start(path: &[u8]) -> &[u8] {
    if !path.starts_with(b"/") {
        return &[];
    }
    let (mut agreed, mut is_ascii) = (1, true);
    for (at, &byte) in path.iter().enumerate().skip(1) {
        match byte {
            _ if byte.is_ascii_lowercase() => {}
            b'/' if agreed == at && path[at - 1] != b'/' => {}
            b'/' | b'%' | b'\\' | b';' | b'?' | b'#' | ..b' ' | 0x7f => break,
            // Windows drops the dots and spaces that end a name, and every origin drops dot segments.
            b'.' | b' ' => continue,
            _ => is_ascii &= byte.is_ascii(),
        }
        agreed = at + 1;
    }
    match (!is_ascii).then(|| str::from_utf8(&path[..agreed])) {
        Some(Err(error)) => agreed_start(&path[..error.valid_up_to()]),
        _ => &path[..agreed],
    }
}

/// Whether some origin could find a `..` in a decoded path: as it is, by decoding it again, by
/// dropping control characters, or in overlong UTF-8.
fn may_climb(path: &[u8]) -> bool {
    str::from_utf8(path).map_or(true, |path| {
        path.contains("..") || path.contains(|c: char| c == '%' || c.is_ascii_control())
    })
}
