//! What makes a response bad, for a budget that follows its origin.

use tidegate_allocator::Share;

use super::error::{Checked, Within, refuse};
use super::{Statuses, number, spec};
use crate::Span;

const LONGEST_LATENCY: Span = Span::from_secs(600);

/// How a budget follows its origin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Follow {
    /// A response is bad if its headers take longer than this,
    pub latency: Span,
    /// or if the origin gives it one of these.
    pub statuses: Statuses,
    /// The least part of the budget that stays in force.
    pub floor: Share,
}

impl Follow {
    /// A budget needs some requests to find out that its origin has recovered.
    pub const LEAST_FLOOR: Share = Share::ratio(1, 100);

    pub(super) fn check(spec: &spec::Follow) -> Checked<Box<Self>> {
        let latency = number::duration(&spec.latency, LONGEST_LATENCY, "250ms or 2s");
        let latency = latency.within("latency")?;
        if latency == Span::ZERO {
            refuse!(at "latency", "every response would be too slow; write a time such as 250ms");
        }
        let (floor, least) = (spec.floor, f64::from(Self::LEAST_FLOOR.millionths()) / 1e6);
        if !(least..=1.0).contains(&floor) {
            refuse!(at "floor",
                "{floor} is not a part of the rate from {least} to 1; for 20%, write 0.2"
            );
        }
        Ok(Box::new(Self {
            latency,
            statuses: Statuses::check(&spec.statuses).within("statuses")?,
            floor: Share::ratio(number::millionths(floor), 1_000_000),
        }))
    }
}
