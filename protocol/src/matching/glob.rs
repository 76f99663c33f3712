//! Text in which `*` stands for any text, or none.

use std::cmp::Ordering;

/// Whether ASCII case matters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Case {
    Exact,
    #[default]
    Ignored,
}

impl Case {
    /// An order that finds a difference soon: by length, and then from the end, since the names in
    /// a list tend to begin alike.
    #[inline]
    pub fn compare(self, one: &[u8], other: &[u8]) -> Ordering {
        if one.len() != other.len() {
            return one.len().cmp(&other.len());
        }
        for (a, b) in one.iter().zip(other).rev() {
            if a != b && (self == Self::Exact || !a.eq_ignore_ascii_case(b)) {
                return match self {
                    Self::Exact => a.cmp(b),
                    Self::Ignored => a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase()),
                };
            }
        }
        Ordering::Equal
    }

    #[inline]
    pub fn equal(self, one: &[u8], other: &[u8]) -> bool {
        self.compare(one, other).is_eq()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Glob {
    text: Box<str>,
    /// How many bytes come before the first `*`, and after the last.
    ends: Option<(usize, usize)>,
}

impl Glob {
    pub fn new(text: &str) -> Self {
        let stars = text.find('*').zip(text.rfind('*'));
        Self {
            text: text.into(),
            ends: stars.map(|(first, last)| (first, text.len() - last - 1)),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        self.text.as_bytes()
    }

    pub fn is_literal(&self) -> bool {
        self.ends.is_none()
    }

    /// Its bytes that are not `*`. Of two that match, the one with more is the more specific.
    pub fn weight(&self) -> usize {
        self.bytes().iter().filter(|&&byte| byte != b'*').count()
    }

    #[inline]
    pub fn matches(&self, value: &[u8], case: Case) -> bool {
        let Some((head, middle, tail)) = self.parts() else {
            return case.equal(self.bytes(), value);
        };
        let Some(length) = value.len().checked_sub(head.len() + tail.len()) else {
            return false;
        };
        let (start, rest) = value.split_at(head.len());
        let (rest, end) = rest.split_at(length);
        case.equal(start, head)
            && case.equal(end, tail)
            && (middle.len() == 1 || has_pieces(rest, middle, case))
    }

    /// Whether it matches some value that begins with `start`, ignoring case.
    pub fn may_begin_with(&self, start: &[u8]) -> bool {
        match self.parts() {
            None => start.len() <= self.text.len() && agree(self.bytes().iter(), start.iter()),
            Some((head, ..)) => agree(head.iter(), start.iter()),
        }
    }

    /// Whether some value matches both, ignoring case.
    pub fn overlaps(&self, other: &Self) -> bool {
        match (self.parts(), other.parts()) {
            (None, _) => other.covers(self),
            (_, None) => self.covers(other),
            (Some((head, _, tail)), Some((other_head, _, other_tail))) => {
                agree(head.iter(), other_head.iter())
                    && agree(tail.iter().rev(), other_tail.iter().rev())
            }
        }
    }

    /// Whether it matches every value that the other does, ignoring case. Only a star of its own
    /// can match one of the other's.
    pub fn covers(&self, other: &Self) -> bool {
        self.matches(other.bytes(), Case::Ignored)
    }

    /// What comes before its first star, from there to its last, and after that.
    #[inline]
    fn parts(&self) -> Option<(&[u8], &[u8], &[u8])> {
        let (head, tail) = self.ends?;
        let (head, rest) = self.bytes().split_at(head);
        let (middle, tail) = rest.split_at(rest.len() - tail);
        Some((head, middle, tail))
    }
}

/// Whether a value has the pieces between the stars of a `pattern`, in order. Each is taken where it
/// first occurs, so nothing is tried twice.
#[inline(never)]
fn has_pieces(value: &[u8], pattern: &[u8], case: Case) -> bool {
    let mut pieces = pattern
        .split(|&byte| byte == b'*')
        .filter(|it| !it.is_empty());
    let rest = pieces.try_fold(value, |rest, piece| {
        let at = rest
            .windows(piece.len())
            .position(|it| case.equal(it, piece))?;
        Some(&rest[at + piece.len()..])
    });
    rest.is_some()
}

/// Whether they are the same, ignoring case, for as long as both last.
fn agree<'a>(one: impl Iterator<Item = &'a u8>, other: impl Iterator<Item = &'a u8>) -> bool {
    one.zip(other).all(|(a, b)| a.eq_ignore_ascii_case(b))
}
