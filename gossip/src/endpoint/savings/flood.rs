//! Tells when a budget is in a settled flood.
//!
//! Then there is nothing to save, and advances would only add gossip and delay refusals. A flood
//! that outruns the loans is not settled: rate lies idle where it was, and advances fetch that.

use tidegate_protocol::Span;
use tidegate_protocol::tokens::{REQUEST, Tokens, earned};
use tidegate_protocol::wire::Entry;

/// A flood has settled once it has seemed to for so many epochs running. A rush is over sooner.
const SETTLING_EPOCHS: u8 = 8;
/// And it ends once it has seemed over for so many.
const CALMING_EPOCHS: u8 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Flood {
    #[default]
    None,
    /// It has seemed settled for so many epochs.
    Settling(u8),
    /// The proxies have their whole buckets. It has seemed over for so many epochs.
    Settled(u8),
    /// They keep them for one more epoch, in which they deposit what they hold.
    Ending,
}

/// What the regions that hear each other report of a budget, added up over one epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pressure {
    demand: Tokens,
    limit: Tokens,
    admitted: Tokens,
    /// The part of the limits that is where it is wanted.
    wanted: Tokens,
    /// What regions admitted beyond their limits, by more than chance.
    overdrawn: Tokens,
}

impl Pressure {
    pub fn of<'a>(entries: impl Iterator<Item = &'a Entry>, epoch: Span) -> Self {
        let mut sum = Self::default();
        for entry in entries {
            let rates = [entry.demand, entry.limit, entry.admitted];
            let [demand, limit, admitted] = rates.map(|rates| earned(rates.total(), epoch));
            sum.demand += demand;
            sum.limit += limit;
            sum.admitted += admitted;
            sum.wanted += demand.min(limit);
            sum.overdrawn += (admitted - limit - chance(limit)).max(0);
        }
        sum
    }

    /// Demand is smoothed, and lingers after a rush. What was admitted does not.
    fn is_overload(self) -> bool {
        self.demand > self.limit
            && self.wanted >= self.limit / 10 * 9
            && self.admitted + chance(self.limit) / 2 >= self.limit / 2
    }

    fn lives_on_advances(self) -> bool {
        self.overdrawn > self.limit / 3
    }
}

/// How far chance may take a count from `mean`: two standard deviations of Poisson arrivals.
fn chance(mean: Tokens) -> Tokens {
    2 * (mean / REQUEST + 1).isqrt() * REQUEST
}

impl Flood {
    /// The state one epoch on. `is_dry` tells whether a class has spent the fleet's savings.
    pub fn next(self, pressure: Pressure, is_dry: impl FnOnce() -> bool) -> Self {
        let epochs = match self {
            Self::Settled(_) if pressure.is_overload() => return Self::Settled(0),
            Self::Settled(epochs) if epochs + 1 < CALMING_EPOCHS => {
                return Self::Settled(epochs + 1);
            }
            Self::Settled(_) => return Self::Ending,
            Self::Ending => return Self::None,
            Self::None => 1,
            Self::Settling(epochs) => epochs + 1,
        };
        match pressure.is_overload() && !pressure.lives_on_advances() && is_dry() {
            true if epochs < SETTLING_EPOCHS => Self::Settling(epochs),
            true => Self::Settled(0),
            false => Self::None,
        }
    }

    /// Whether the proxies have their whole buckets.
    pub fn is_on(self) -> bool {
        self.is_settled() || self == Self::Ending
    }

    pub fn is_settled(self) -> bool {
        matches!(self, Self::Settled(_))
    }
}
