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
    /// It waits until it is [released](crate::Worker::take_released).
    Held,
    /// It would be held, but its budget is in shadow. It goes on, and is counted once it would have
    /// been released.
    WouldHold,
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
