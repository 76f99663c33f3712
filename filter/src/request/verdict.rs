//! What is decided of a request.

use tidegate_protocol::Span;

/// What becomes of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// It is within the limit.
    Admitted,
    /// It is over the limit, and stops here.
    Refused,
    /// It is over the limit, but passes because the budget is not fully enforced.
    WouldRefuse,
}

impl Decision {
    /// The name in access logs.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Admitted => "admitted",
            Self::Refused => "refused",
            Self::WouldRefuse => "would-refuse",
        }
    }
}

/// A [`Decision`], with what a client may be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// What becomes of the request.
    pub decision: Decision,
    /// About how many more of its class this proxy would admit at once.
    pub remaining: u64,
    /// Until its class is full again or, if it was over the limit, until it would not be.
    pub reset: Span,
}

/// What a worker makes of a request when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Offer {
    /// It is not counted.
    Exempt,
    /// It has its verdict.
    Decided(Verdict),
    /// It has its verdict from several budgets, each within the next.
    Nested(Verdict, Named),
    /// It waits until it is [released](crate::Worker::take_released).
    Held,
    /// It would be held, but its budget is in shadow. It goes on, and is counted once it would have
    /// been released.
    WouldHold,
}

/// Which of a request's budgets others are told of, by their indices in the config.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Named {
    /// In logs: the one that refused it or would have, else its own.
    pub logged: usize,
    /// In headers: the one that refused it, else the one with the least left.
    pub advised: usize,
}

impl Named {
    pub(crate) fn both(budget: usize) -> Self {
        Self {
            logged: budget,
            advised: budget,
        }
    }
}

impl Offer {
    /// Its verdict, if it has one.
    pub fn verdict(self) -> Option<Verdict> {
        match self {
            Self::Decided(verdict) | Self::Nested(verdict, _) => Some(verdict),
            Self::Exempt | Self::Held | Self::WouldHold => None,
        }
    }
}

impl From<Verdict> for Offer {
    fn from(verdict: Verdict) -> Self {
        Self::Decided(verdict)
    }
}

/// Requests, by decision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// See [`Decision::Admitted`].
    pub admitted: u64,
    /// See [`Decision::Refused`].
    pub refused: u64,
    /// See [`Decision::WouldRefuse`].
    pub would_refuse: u64,
}
