//! Times as seconds, clock times or dates. Only the differences between them matter.

use jiff::civil::Date;

use super::numbers::{self, Decimal};
use super::sheet::{Cell, either_way};

pub const DAY: f64 = 86_400.0;
/// As seconds since 1970 this is three thousand years away, so it counts milliseconds.
pub const MILLISECONDS_FROM: f64 = 1e11;
pub const AMBIGUITY: &str = "may have the day or the month first; write dates like 2026-03-01";

/// How a column writes its times. Its first cell decides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Notation {
    Seconds,
    Clock,
    Date,
}

#[derive(Clone, Copy)]
pub enum Order {
    DayFirst,
    MonthFirst,
}

impl Notation {
    pub fn of(text: &str) -> Self {
        let has_year = |parts: [&str; 3]| parts[0].len() == 4 || parts[2].len() == 4;
        if date_parts(text).is_some_and(|(parts, _)| has_year(parts)) || text.contains('/') {
            Self::Date
        } else if text.contains(':') {
            Self::Clock
        } else {
            Self::Seconds
        }
    }
}

/// Each cell's time, in seconds from some origin.
pub fn read(cells: &[Cell<'_>], decimal: Option<Decimal>) -> anyhow::Result<Vec<f64>> {
    let first = cells[0];
    let notation = Notation::of(first.text);
    let is_odd = |cell: &&Cell<'_>| {
        Notation::of(cell.text) != notation
            || notation == Notation::Seconds && !cell.text.contains(|c: char| c.is_ascii_digit())
    };
    if let Some(odd) = cells.iter().find(is_odd) {
        return Err(odd.error(
            "does not fit; write every time in one way, like 90 (seconds), 09:30 or 2026-03-01 09:30",
        ));
    }
    match notation {
        Notation::Seconds => {
            let numbers = numbers::read(cells, decimal)?;
            let unit = if numbers[0] < MILLISECONDS_FROM {
                1.0
            } else {
                1e-3
            };
            Ok(numbers.into_iter().map(|number| number * unit).collect())
        }
        Notation::Clock => {
            let complaint = "is not a clock time; write it like 09:30:15, or 2026-03-01 09:30";
            let time = |cell: &Cell<'_>| clock(cell.text).ok_or_else(|| cell.error(complaint));
            cells.iter().map(time).collect()
        }
        Notation::Date => dates(cells),
    }
}

fn dates(cells: &[Cell<'_>]) -> anyhow::Result<Vec<f64>> {
    let reading = |order| {
        let origin = date(cells[0].text, order);
        let since_origin = |cell: &Cell<'_>| match (date(cell.text, order), origin) {
            (Some((time, is_zoned)), Some((origin, zoned))) if is_zoned == zoned => {
                Ok(time - origin)
            }
            (Some(_), Some(_)) => Err(cell.error("does not fit; give every time a zone, or none")),
            _ => Err(cell.error("is not a date; write it like 2026-03-01 09:30")),
        };
        cells.iter().map(since_origin).collect()
    };
    let readings = [Order::DayFirst, Order::MonthFirst].map(reading);
    either_way(cells, readings, f64::eq, AMBIGUITY)
}

/// The three numbers of a date, and what follows them.
fn date_parts(text: &str) -> Option<([&str; 3], &str)> {
    let (date, rest) = text.split_once([' ', 'T', 't', ',']).unwrap_or((text, ""));
    let parts: Vec<&str> = date.split(['-', '/', '.']).collect();
    Some((parts.try_into().ok()?, rest.trim()))
}

/// Seconds since 1970, and whether the text names its zone.
pub fn date(text: &str, order: Order) -> Option<(f64, bool)> {
    let ([a, b, c], rest) = date_parts(text)?;
    let [year, month, day] = match order {
        _ if a.len() == 4 => [a, b, c],
        // Nobody puts the month first between dots.
        Order::MonthFirst if !text[a.len()..].starts_with('.') => [c, a, b],
        _ => [c, b, a],
    };
    let century = if year.len() == 2 { "20" } else { "" };
    let day: Date = format!("{century}{year}-{month:0>2}-{day:0>2}")
        .parse()
        .ok()?;
    let midnight = day.duration_since(jiff::civil::date(1970, 1, 1));

    let (time, zone) = rest.split_at(
        rest.find(['+', '-', 'Z', 'z', 'U', 'G'])
            .unwrap_or(rest.len()),
    );
    let time = if time.is_empty() { 0.0 } else { clock(time)? };
    Some((
        midnight.as_secs_f64() + time - offset(zone)?,
        !zone.is_empty(),
    ))
}

/// How far a zone such as `Z` or `+05:30` is ahead of UTC, in seconds.
fn offset(zone: &str) -> Option<f64> {
    let zone = zone.trim_start_matches("UTC").trim_start_matches("GMT");
    let (sign, digits) = match zone.split_at_checked(1) {
        None | Some(("Z" | "z", "")) => return Some(0.0),
        Some(("+", digits)) => (1.0, digits.replace(':', "")),
        Some(("-", digits)) => (-1.0, digits.replace(':', "")),
        Some(_) => return None,
    };
    let (hours, minutes) = digits.split_at_checked(2)?;
    Some(sign * clock(&format!("{hours}:{minutes:0<2}"))?)
}

/// Seconds since midnight. The hours may run on past 23.
pub fn clock(text: &str) -> Option<f64> {
    let text = text.to_ascii_lowercase();
    let (text, half_day) = match (text.strip_suffix("am"), text.strip_suffix("pm")) {
        (Some(text), _) => (text, Some(0)),
        (_, Some(text)) => (text, Some(12)),
        _ => (text.as_str(), None),
    };
    let (hours, rest) = text.trim().split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    let hours = match (hours.parse::<u16>().ok()?, half_day) {
        (hours, None) => hours,
        (hours @ 1..=12, Some(half_day)) => hours % 12 + half_day,
        _ => return None,
    };
    let minutes = f64::from(minutes.parse::<u8>().ok()?);
    let seconds: f64 = seconds.replace(',', ".").parse().ok()?;
    (minutes < 60.0 && (0.0..60.0).contains(&seconds))
        .then(|| (f64::from(hours) * 60.0 + minutes) * 60.0 + seconds)
}
