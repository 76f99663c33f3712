//! One request, with what has been read from it so far.

use std::cell::OnceCell;

use super::facts::Facts;
use super::readings::Readings;
use super::source::{Source, Value};

/// A request as the rules see it. Each source is read once, however many rules ask for it.
pub struct View<'a, F> {
    /// What its host tells of it.
    pub facts: &'a F,
    path: OnceCell<Readings<'a>>,
    values: OnceCell<Known<'a>>,
}

/// A link in a list that only grows, so that a value can stay lent while others are read.
struct Known<'a> {
    source: &'a Source,
    value: Value<'a>,
    next: OnceCell<Box<Self>>,
}

impl<'a, F: Facts> View<'a, F> {
    /// It reads nothing yet.
    #[inline]
    pub fn new(facts: &'a F) -> Self {
        Self {
            facts,
            path: OnceCell::new(),
            values: OnceCell::new(),
        }
    }

    /// The readings of its `:path`.
    #[inline]
    pub fn path(&self) -> &Readings<'a> {
        (self.path).get_or_init(|| Readings::of(self.facts.header(":path")))
    }

    /// What it says at a source.
    #[inline]
    pub fn value(&self, source: &'a Source) -> &Value<'a> {
        let mut known = self.values.get_or_init(|| self.read(source));
        while known.source != source {
            known = known.next.get_or_init(|| self.read(source).into());
        }
        &known.value
    }

    #[inline]
    fn read(&self, source: &'a Source) -> Known<'a> {
        Known {
            source,
            value: source.read(self.facts),
            next: OnceCell::new(),
        }
    }
}

/// Link by link, since a long list would overflow the stack if each dropped the next.
impl Drop for Known<'_> {
    fn drop(&mut self) {
        while let Some(mut next) = self.next.take() {
            self.next = std::mem::take(&mut next.next);
        }
    }
}
