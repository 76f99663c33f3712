//! One time as a log writes it, in each way that it can be read.

use jiff::civil::Date;
use tidegate_protocol::Span;

use crate::simulate::fleet::numbers::{self, Decimal};
use crate::simulate::fleet::times::{self, MILLISECONDS_FROM, Notation, Order};

/// As seconds since 1970 this is in 1973, so a smaller number counts from something else.
const UNIX_FROM: f64 = 1e8;

#[derive(Clone, Copy)]
pub struct Moment {
    pub scale: Scale,
    /// A date with the day first and with the month first, or a number with a decimal point and
    /// with a decimal comma. At least one is there.
    pub seconds: [Option<f64>; 2],
    /// A minute if the text stops at the minutes, and otherwise a second.
    pub grain: Span,
}

/// Only times on one scale can be compared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    Utc,
    /// A date with no zone.
    Local,
    TimeOfDay,
    /// Seconds from some start.
    Stopwatch,
}

impl Moment {
    pub fn parse(text: &str, decimal: Option<Decimal>) -> Option<Self> {
        let rewritten = with_month_number(text);
        let text = rewritten.as_deref().unwrap_or(text);
        let readings = match Notation::of(text) {
            Notation::Seconds => numbers::ways(decimal).map(|mark| number(mark.parse(text)?)),
            Notation::Clock => [times::clock(text).map(|seconds| (Scale::TimeOfDay, seconds)); 2],
            // A day alone is too coarse to replay.
            Notation::Date if !text.contains(':') => return None,
            Notation::Date => [Order::DayFirst, Order::MonthFirst].map(|order| {
                let (seconds, is_zoned) = times::date(text, order)?;
                Some((if is_zoned { Scale::Utc } else { Scale::Local }, seconds))
            }),
        };
        let (scale, _) = readings[0].or(readings[1])?;
        Some(Self {
            scale,
            seconds: readings.map(|reading| reading.map(|(_, seconds)| seconds)),
            grain: grain(text),
        })
    }

    /// In seconds, in each way that both can be read.
    pub fn since(&self, origin: &Self) -> [Option<f64>; 2] {
        let since = |way: usize| Some(self.seconds[way]? - origin.seconds[way]?);
        [0, 1].map(|way| since(way).filter(|_| self.scale == origin.scale))
    }

    pub fn any_seconds(&self) -> f64 {
        self.seconds[0].or(self.seconds[1]).unwrap_or(0.0)
    }

    /// In every reading, so that `1,000` has none.
    pub fn has_fraction(&self) -> bool {
        self.seconds.iter().flatten().all(|s| s.fract() != 0.0)
    }
}

/// Seconds; or since 1970, where their size tells, also milli-, micro- or nanoseconds.
fn number(number: f64) -> Option<(Scale, f64)> {
    let mut readings = [1.0, 1e3, 1e6, 1e9].into_iter().map(|unit| number / unit);
    match readings.find(|&seconds| seconds < MILLISECONDS_FROM)? {
        seconds @ ..UNIX_FROM => Some((Scale::Stopwatch, seconds)),
        seconds => Some((Scale::Utc, seconds)),
    }
}

/// The common format's `10/Oct/2026:13:55:36 -0700`, and `Oct 10, 2026 @ 13:55:36` and its like,
/// with the date as `2026-10-10`.
fn with_month_number(text: &str) -> Option<String> {
    let time = text.splitn(4, ['/', ' ', '-', ':']).nth(3)?;
    let day = text
        .get(..text.len() - time.len() - 1)?
        .replace(['/', '-'], " ")
        .replace(',', "");
    let day = Date::strptime("%d %b %Y", &day).or_else(|_| Date::strptime("%b %d %Y", &day));
    let day = day.ok().filter(|day| day.year() >= 1000)?;
    Some(format!("{day} {}", time.trim_start_matches("@ ")))
}

fn grain(text: &str) -> Span {
    // The first run of digits with a colon is the clock. A later one is the zone.
    let mut runs = text.split(|c: char| c != ':' && !c.is_ascii_digit());
    match runs.find(|run| run.contains(':')) {
        Some(clock) if clock.matches(':').count() == 1 => Span::MINUTE,
        _ => Span::SECOND,
    }
}
