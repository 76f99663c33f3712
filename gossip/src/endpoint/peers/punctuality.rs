//! Whether a peer's records come in time for the plans.
//!
//! A loan that arrives after the borrower has sealed its plans is lost to both sides. So regions whose
//! records are often late trade no loans, and fare as they would with the link cut.

use tidegate_protocol::{Epoch, Span, Time};

use crate::endpoint::clock::Clock;

/// A peer is slow once so many of its last 16 records were late,
const SLOW: u32 = 3;
/// and until so many in a row have been in time.
const RECOVERED: u32 = 8;

#[derive(Debug, Default)]
pub struct Punctuality {
    /// A bit for each of its last records, set if it was late. The newest is the lowest.
    late: u16,
    pub is_slow: bool,
    /// How long after its sealing a late copy has lately come, and when one last did.
    lag: Option<(Span, Time)>,
}

impl Punctuality {
    /// Notes the first copy of a record.
    pub fn note_record(&mut self, is_late: bool) {
        self.late = self.late << 1 | u16::from(is_late);
        if self.late.trailing_zeros() >= RECOVERED {
            (self.late, self.is_slow) = (0, false);
        }
        self.is_slow |= self.late.count_ones() >= SLOW;
    }

    /// Notes any copy that was late.
    pub fn note_lag(&mut self, lag: Span, clock: Clock) {
        let fading = self.lag(clock).unwrap_or_default().percent(90);
        self.lag = Some((lag.max(fading), clock.now.steady));
    }

    /// How long its records take, if some have lately come too late.
    pub fn lag(&self, clock: Clock) -> Option<Span> {
        let (lag, at) = self.lag?;
        clock.is_within(RECOVERED.into(), at).then_some(lag)
    }
}

/// The length of an epoch in which a record that takes `lag` is in time, with some to spare.
pub fn epoch_for(lag: Span) -> Span {
    Span((lag * 4).0.next_multiple_of(Epoch::MIN_LENGTH.0))
}
