//! Tells when a budget is in a settled flood.
//!
//! Then there is nothing to save, and advances would only add gossip and delay refusals. A flood
//! that outruns the loans is not settled: rate lies idle where it was, and advances fetch that.
//!
//! Page loads beside a flood upset an epoch now and then, so each change takes a run of evidence.

use tidegate_protocol::Span;
use tidegate_protocol::tokens::{REQUEST, Tokens, earned};
use tidegate_protocol::wire::Entry;

/// The points that it takes to change. An epoch adds one at most, unless the overload is over, so a
/// rush that the burst can carry ends before it is taken for a flood.
const PROOF: u8 = 10;
/// What an epoch with no overload counts for.
const STRONG: u8 = PROOF / 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flood {
    /// With so many points for settling.
    Unsettled(u8),
    /// The proxies have their whole buckets. With so many points for ending.
    Settled(u8),
    /// They keep them for one more epoch, in which they deposit what they hold.
    Ending,
}

/// What the regions that hear each other report of a budget, added up over one epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pressure {
    demand: Tokens,
    limit: Tokens,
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
            let chance = 2 * (limit / REQUEST + 1).isqrt() * REQUEST;
            sum.demand += demand;
            sum.limit += limit;
            sum.wanted += demand.min(limit);
            sum.overdrawn += (admitted - limit - chance).max(0);
        }
        sum
    }

    fn is_overload(self) -> bool {
        self.demand > self.limit
    }

    /// Whether most of the rate is somewhere else than the demand.
    fn outruns_loans(self) -> bool {
        self.wanted < self.limit / 2 || self.overdrawn > self.limit / 2
    }
}

impl Default for Flood {
    fn default() -> Self {
        Self::Unsettled(0)
    }
}

impl Flood {
    /// The state one epoch on. `is_dry` tells whether a class has spent the fleet's savings.
    pub fn next(self, pressure: Pressure, is_dry: impl FnOnce() -> bool) -> Self {
        let (is_overload, outruns_loans) = (pressure.is_overload(), pressure.outruns_loans());
        let next = match self {
            Self::Unsettled(points) if !is_overload => {
                Self::Unsettled(points.saturating_sub(STRONG))
            }
            Self::Unsettled(points) if !outruns_loans && is_dry() => Self::Unsettled(points + 1),
            Self::Unsettled(points) => Self::Unsettled(points.saturating_sub(1)),
            Self::Settled(points) if !is_overload => Self::Settled(points + STRONG),
            Self::Settled(points) if outruns_loans => Self::Settled(points + 1),
            Self::Settled(points) => Self::Settled(points.saturating_sub(1)),
            Self::Ending => Self::default(),
        };
        match next {
            Self::Unsettled(PROOF..) => Self::Settled(0),
            Self::Settled(PROOF..) => Self::Ending,
            next => next,
        }
    }

    /// Whether the proxies have their whole buckets.
    pub fn is_on(self) -> bool {
        !matches!(self, Self::Unsettled(_))
    }

    /// Whether the savings are spent, and the fleet is still over its budget.
    pub fn is_near(self) -> bool {
        matches!(self, Self::Unsettled(2..))
    }

    pub fn is_settled(self) -> bool {
        matches!(self, Self::Settled(_))
    }
}
