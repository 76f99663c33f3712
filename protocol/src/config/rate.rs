//! A rate, as `rpm` or as `rate` with a unit, and how it is told to clients.

use tidegate_allocator::Rate;

use super::error::{Checked, Quoted, Within, refuse};
use super::number;
use crate::{Span, Unit, limits};

pub(super) const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// A rate in whole numbers, for rate-limit headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// So many requests,
    pub requests: u64,
    /// in so many seconds.
    pub seconds: u64,
}

/// A rate as the config states it.
#[derive(Clone, Copy)]
pub(super) struct Stated {
    pub rate: Rate,
    pub window: Window,
    /// As written: so many requests, in so many seconds.
    pub requests: f64,
    pub seconds: u64,
}

impl Window {
    /// In the shortest usual unit that has a whole number of requests. Any other is rounded down.
    fn of(rate: Rate) -> Self {
        let millionths = |seconds: u64| rate.micro_rpm().saturating_mul(seconds / MINUTE);
        // A rate is kept to the nearest millionth of a request a minute.
        let nearly_whole = |seconds: u64| {
            let requests = (millionths(seconds) + 500_000) / 1_000_000;
            let error = millionths(seconds).abs_diff(requests * 1_000_000);
            (error <= seconds / MINUTE / 2 && (requests > 0 || rate == Rate::ZERO))
                .then_some(Self { requests, seconds })
        };
        let whole = [MINUTE, HOUR, DAY].into_iter().find_map(nearly_whole);
        whole.unwrap_or_else(|| match millionths(DAY) / 1_000_000 {
            0 => Self {
                requests: 1,
                seconds: (MINUTE * 1_000_000).div_ceil(rate.micro_rpm()),
            },
            requests => Self {
                requests,
                seconds: DAY,
            },
        })
    }
}

/// Checks a pair of `rpm` and `rate` fields, of which exactly one must be set. `None` is unlimited.
pub(super) fn check(rpm: Option<f64>, rate: Option<&str>, unit: Unit) -> Checked<Option<Stated>> {
    match (rpm, rate) {
        (Some(rpm), None) if unit == Unit::Tokens => refuse!(at "rpm",
            "this is requests a minute, and `unit` is tokens; write `rate: {rpm}/min`"
        ),
        (None, None) if unit == Unit::Tokens => {
            refuse!("`rate` is required; add one such as 100000/min")
        }
        (None, None) => refuse!("`rpm` is required, or `rate` with a unit such as 100/s; add one"),
        (Some(_), Some(_)) => refuse!("both `rpm` and `rate` are set; keep one"),
        (Some(rpm), None) => per_minute(rpm).map(Some).within("rpm"),
        (None, Some(rate)) => with_unit(rate).within("rate"),
    }
}

pub(super) fn per_minute(rpm: f64) -> Checked<Stated> {
    let Some(rate) = in_range(rpm) else {
        refuse!(
            "{rpm} is out of range; use a rate above 0 and up to {} requests a minute, or \
             `rate: 0` to refuse every request",
            limits::RPM
        );
    };
    Ok(Stated {
        rate,
        window: Window::of(rate),
        requests: rpm,
        seconds: MINUTE,
    })
}

/// `None` is unlimited.
pub(super) fn with_unit(written: &str) -> Checked<Option<Stated>> {
    if written.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(None);
    }
    let lower = written.to_ascii_lowercase().replace(" per ", "/");
    let (count, period) = lower.split_once('/').unwrap_or((&lower, ""));
    let (requests, seconds) = match (number::parse(count), seconds(period)) {
        (Ok(0.0), _) if !lower.contains('/') => (0.0, MINUTE),
        (Ok(requests @ 0.0..), Some(seconds)) => (requests, seconds),
        _ => refuse!(
            "{} is not a rate; write it like 250/s, 5/10s, 30/min, 600/h, 10/day or 500/month, or `unlimited`",
            Quoted(written)
        ),
    };
    let zero = (requests == 0.0).then_some(Rate::ZERO);
    let Some(rate) = zero.or_else(|| in_range(requests * MINUTE as f64 / seconds as f64)) else {
        refuse!(
            "{} is out of range; use 0, or 0.000001 to {} requests a minute",
            Quoted(written),
            limits::RPM
        );
    };
    let as_written = (requests.fract() == 0.0).then_some(Window {
        requests: requests as u64,
        seconds,
    });
    Ok(Some(Stated {
        rate,
        window: as_written.unwrap_or_else(|| Window::of(rate)),
        requests,
        seconds,
    }))
}

/// The whole seconds in a period such as `min` or `10s`.
fn seconds(period: &str) -> Option<u64> {
    let period = period.trim();
    let one = if period.starts_with(char::is_alphabetic) {
        "1"
    } else {
        ""
    };
    let span = Span::parse(&[one, period].concat())?;
    (span >= Span::SECOND && span.0 % Span::SECOND.0 == 0).then_some(span.0 / Span::SECOND.0)
}

fn in_range(rpm: f64) -> Option<Rate> {
    let rate = Rate::from_micro_rpm(number::millionths(rpm));
    (rate > Rate::ZERO && rate <= Rate::from_rpm(limits::RPM)).then_some(rate)
}
