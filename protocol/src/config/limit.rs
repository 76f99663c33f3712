//! What one client is allowed.

use tidegate_allocator::Rate;

use super::error::{Checked, Within, refuse};
use super::lenient::Either;
use super::rate::{self, Stated, Window};
use super::{number, spec};
use crate::quota::{Allowance, Nanos};
use crate::{Span, limits};

/// A tab must fit in a clock's range.
const LONGEST_CREDIT: Span = Span::from_secs(10 * 365 * 86_400);
/// No rate takes more bytes to write.
const LONGEST_RATE: usize = 64;

/// What a client is allowed. Wherever it is optional, `None` is unlimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    /// As it is enforced. Its burst is zero if the rate is, and then every request is refused.
    pub allowance: Allowance,
    /// As clients are told it.
    pub window: Window,
}

/// What a quota's own limit lends to its others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    /// The seconds in which its rate is written, and so a bare number too.
    period: u64,
    /// Its `burst` in billionths of that period's worth, if it states one.
    billionths: Option<u64>,
}

impl Shape {
    pub(super) fn of(stated: Option<Stated>, burst: Option<f64>) -> Self {
        let limited = stated.filter(|stated| stated.requests > 0.0);
        let periods = |(stated, burst): (Stated, f64)| (burst / stated.requests * 1e9) as u64;
        Self {
            period: stated.map_or(rate::MINUTE, |stated| stated.seconds),
            billionths: limited.zip(burst).map(periods),
        }
    }

    /// The burst that is to another rate as the quota's own is to its rate. A rate in a shorter unit
    /// gets no more periods' worth than the quota has, or one.
    fn burst(self, stated: Stated) -> Option<f64> {
        let own = self.billionths? as f64 / 1e9;
        let periods = (own * self.period as f64 / stated.seconds as f64).min(own.max(1.0));
        Some(
            (periods * stated.requests)
                .round()
                .clamp(1.0, limits::BURST as f64),
        )
    }
}

impl Limit {
    /// A `stated` rate with the `burst` beside it. Without one, it has one period's worth.
    pub(super) fn check(stated: Option<Stated>, burst: Option<f64>) -> Checked<Option<Self>> {
        let limit = match (stated, burst) {
            (None, None) => return Ok(None),
            (None, Some(_)) => refuse!(at "burst", "an unlimited rate has no burst; remove this"),
            (Some(stated), None) => Self::new(stated, None),
            (Some(stated), Some(burst)) => number::whole(burst, 1..=limits::BURST as u32)
                .and_then(|burst| Self::new(stated, Some(burst)))
                .within("burst"),
        };
        limit.map(Some)
    }

    /// The limit of a tier or an override, in a quota of that `shape`.
    pub(super) fn check_entry(
        spec: &Either<String, spec::Limit>,
        shape: Shape,
    ) -> Checked<Option<Self>> {
        let (stated, burst) = match spec {
            Either::Scalar(rate) => (rate::with_unit(rate)?, None),
            Either::Mapping(spec) => (rate::with_unit(&spec.rate).within("rate")?, spec.burst),
        };
        Self::check(stated, burst.or_else(|| shape.burst(stated?)))
    }

    /// The limit that a request states, if that is one.
    pub(super) fn read(text: &[u8], shape: Shape) -> Option<Option<Self>> {
        let text = str::from_utf8(text)
            .ok()
            .filter(|it| it.len() <= LONGEST_RATE)?;
        let stated = match text.trim().parse::<f64>() {
            Ok(_) => rate::with_unit(&format!("{text}/{}s", shape.period)).ok()?,
            Err(_) => rate::with_unit(text).ok()?,
        };
        Self::check(stated, stated.and_then(|stated| shape.burst(stated))).ok()
    }

    /// The longest that a client is told to wait, which is one period, or a minute if that is longer.
    pub fn longest_wait(&self) -> Span {
        let period = Span::from_secs(self.window.seconds).max(self.allowance.interval.into());
        period.max(Span::MINUTE)
    }

    /// Whether it refuses every request.
    pub fn blocks(&self) -> bool {
        self.allowance.burst == 0
    }

    /// The most generous of some limits.
    pub(super) fn best(limits: impl Iterator<Item = Option<Self>>) -> Option<Option<Self>> {
        limits.min_by_key(|limit| limit.map(|it| (it.blocks(), it.allowance.interval)))
    }

    fn new(stated: Stated, burst: Option<u32>) -> Checked<Self> {
        let Stated { rate, window, .. } = stated;
        let mut allowance = Allowance::default();
        if rate > Rate::ZERO {
            // It is rounded down, so that no client that keeps to the rate as written is refused.
            allowance.interval = Nanos((stated.seconds as f64 * 1e9 / stated.requests) as u64);
            let one_period = stated.requests.ceil().min(limits::BURST as f64) as u32;
            allowance.burst = burst.unwrap_or(one_period);
        }
        if allowance.credit() > LONGEST_CREDIT.into() {
            refuse!(
                "a burst of {} takes over ten years to earn at this rate; use a smaller one",
                allowance.burst
            );
        }
        Ok(Self { allowance, window })
    }
}
