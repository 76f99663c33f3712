//! The time, as an endpoint is told it.

use tidegate_protocol::{Epoch, Phase, Span, Time};

/// Both of the endpoint's clocks, read together.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Since 1970. It numbers the epochs.
    pub wall: Time,
    /// Any monotonic clock. It measures silences.
    pub steady: Time,
}

/// One instant, with what follows from it.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub now: Now,
    pub epoch: Epoch,
    pub length: Span,
}

impl Clock {
    /// Whether `phase` of this epoch has come.
    pub fn is_past(self, phase: Phase) -> bool {
        self.now.wall >= phase.of(self.epoch, self.length)
    }

    /// Whether the steady reading `then` is less than so many `epochs` old.
    pub fn is_within(self, epochs: u64, then: Time) -> bool {
        self.now.steady - then < self.length * epochs
    }

    /// Whether another party's reading of the wall clock is near enough not to be a replay.
    pub fn is_near(self, wall: Time) -> bool {
        wall.0.abs_diff(self.now.wall.0) <= (self.length * 2).0
    }
}
