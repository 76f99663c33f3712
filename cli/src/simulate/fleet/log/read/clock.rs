//! Puts a log's times on one scale, line by line: a stream cannot look at the whole column first.

use std::ops::Range;

use anyhow::{anyhow, ensure};
use jiff::Timestamp;
use tidegate_protocol::Span;

use super::moment::{Moment, Scale};
use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::numbers::{self, Decimal};
use crate::simulate::fleet::sheet::quoted;
use crate::simulate::fleet::times::{self, DAY};

/// The years 1982 to 2064, as a spreadsheet numbers their days.
const DAY_NUMBERS: Range<f64> = 30_000.0..60_000.0;

/// When a request began.
#[derive(Clone, Copy)]
pub struct Stamp {
    /// After the log's first time.
    pub micros: i64,
    /// How much later it may really have been, in a log that drops the fractions.
    pub grain: Span,
}

pub struct Clock {
    decimal: Option<Decimal>,
    /// The first time, less any reading of it that a later one has ruled out.
    origin: Option<Moment>,
    /// The last line's, in seconds after the origin.
    latest: f64,
    has_fractions: bool,
}

impl Clock {
    pub fn new(decimal: Option<Decimal>) -> Self {
        Self {
            decimal,
            origin: None,
            latest: 0.0,
            has_fractions: false,
        }
    }

    pub fn has_started(&self) -> bool {
        self.origin.is_some()
    }

    pub fn read(&mut self, text: &str) -> Result<Stamp, Skip> {
        let about = |complaint| format!("time {} {complaint}", quoted(text));
        let Some(moment) = Moment::parse(text, self.decimal) else {
            let complaint = "is not a time; write it like 2026-03-01T09:30:15Z, or as Unix time";
            return Err(Skip::Unreadable(about(complaint)));
        };
        let origin = self.origin.get_or_insert(moment);
        let readings = moment.since(origin);
        let mut seconds = match readings {
            [Some(one), Some(other)] if one != other => {
                let complaint = match moment.scale {
                    Scale::Stopwatch => numbers::AMBIGUITY,
                    _ => times::AMBIGUITY,
                };
                return Err(Skip::Fatal(anyhow!(about(complaint))));
            }
            [Some(seconds), _] | [_, Some(seconds)] => seconds,
            [None, None] => {
                let complaint = "is not written like the log's first; write every time in one way";
                return Err(Skip::Unreadable(about(complaint)));
            }
        };
        // A time that can be read in only one way settles that for the rest.
        origin.seconds = [0, 1].map(|way| readings[way].and(origin.seconds[way]));
        if moment.scale == Scale::TimeOfDay {
            // A log runs on, so a clock that goes far back has passed midnight.
            seconds += ((self.latest - seconds) / DAY).round() * DAY;
        }
        self.latest = seconds;
        self.has_fractions |= moment.has_fraction();
        Ok(Stamp {
            micros: (seconds * 1e6).round() as i64,
            grain: if self.has_fractions {
                Span::ZERO
            } else {
                moment.grain
            },
        })
    }

    /// Once all are read: an error if the times were days, which as seconds make one short flood.
    pub fn check(&self) -> anyhow::Result<()> {
        let are_days = self.origin.is_some_and(|origin| {
            origin.scale == Scale::Stopwatch && DAY_NUMBERS.contains(&origin.any_seconds())
        });
        ensure!(
            !(are_days && self.has_fractions && self.latest.abs() < 60.0),
            "times from {} look like a spreadsheet's day numbers; format them as dates with times",
            self.show(0).trim_end_matches(" s")
        );
        Ok(())
    }

    /// The time so many `micros` after the first, to the second.
    pub fn show(&self, micros: i64) -> String {
        let Some(origin) = self.origin else {
            return String::new();
        };
        let time = (origin.any_seconds() + micros as f64 / 1e6).floor();
        let is_day_known = !matches!(origin.seconds, [Some(one), Some(other)] if one != other);
        let format = match origin.scale {
            Scale::Stopwatch => return format!("{time} s"),
            Scale::Utc if is_day_known => "%FT%TZ",
            Scale::Local if is_day_known => "%FT%T",
            _ => "%T",
        };
        let time = Timestamp::from_second(time as i64).unwrap_or(Timestamp::MAX);
        time.strftime(format).to_string()
    }
}
