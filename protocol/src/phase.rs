use crate::{Epoch, Span, Time};

/// A moment that comes once in every epoch. The discriminant is how far in, in hundredths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// Workers add their counts to the proxy's.
    Flush = 20,
    /// Proxies bring their counts to the endpoint.
    Count = 30,
    /// The endpoint seals its record and sends it to its peers.
    Seal = 45,
    /// It asks again for the records that it lacks.
    Retry = 60,
    /// And once more.
    LastRetry = 70,
    /// It seals the next epoch's plans, and proxies come for them.
    Plan = 80,
}

impl Phase {
    /// When this moment comes in `epoch`.
    pub fn of(self, epoch: Epoch, length: Span) -> Time {
        epoch.start(length) + length.percent(self as u64)
    }

    /// When it next comes, strictly after `now`.
    pub fn after(self, now: Time, length: Span) -> Time {
        let this = self.of(Epoch::at(now, length), length);
        if this > now { this } else { this + length }
    }
}
