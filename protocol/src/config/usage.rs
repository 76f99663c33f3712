//! What a response says that its request is to be charged: its tokens, or whether it counts at all.

use super::error::{Checked, Within, refuse};
use super::{number, source, spec};
use crate::matching::Source;

/// Where a response states the tokens that it has used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Usage {
    /// In its body, as one of the well-known APIs does.
    Body,
    /// In one of its headers, or in metadata.
    At(Source),
}

/// Some HTTP statuses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statuses(Vec<u16>);

impl Usage {
    /// `None` for a config in which nothing `counts_tokens`.
    pub(super) fn check(spec: Option<spec::Usage>, counts_tokens: bool) -> Checked<Option<Self>> {
        let Some(spec) = spec else {
            return Ok(counts_tokens.then_some(Self::Body));
        };
        if !counts_tokens {
            refuse!(
                "nothing counts tokens; add `unit: tokens` to a budget or a quota, or remove this"
            );
        }
        let source = source::one_of(spec.header.as_deref(), spec.metadata.as_deref())?;
        Ok(Some(source.map_or(Self::Body, Self::At)))
    }
}

impl Statuses {
    pub(super) fn check(written: &[f64]) -> Checked<Self> {
        if written.is_empty() {
            refuse!("the list is empty; add a status, such as 401");
        }
        let status = |(index, &status): (usize, _)| number::whole(status, 100..=599).within(index);
        let statuses = written.iter().enumerate().map(status);
        let statuses = statuses.map(|status| Ok(status? as u16));
        statuses.collect::<Checked<_>>().map(Self)
    }

    /// Whether a `status` is among them.
    pub fn has(&self, status: u16) -> bool {
        self.0.contains(&status)
    }

    /// In the order written.
    pub fn list(&self) -> &[u16] {
        &self.0
    }
}
