//! Numbers with either decimal mark, and with or without separators between thousands.

use super::sheet::{Cell, either_way};

/// These set thousands apart wherever they are used. U+FFFD is one of them in a legacy code page.
const SPACERS: [char; 7] = ['\u{fffd}', ' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'];
pub const AMBIGUITY: &str = "may have a decimal mark or a thousands separator; say which mark the \
                             file uses, with --decimal point or --decimal comma";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// A column's numbers, none of which is negative.
pub fn read(cells: &[Cell<'_>], decimal: Option<Decimal>) -> anyhow::Result<Vec<f64>> {
    let reading = |decimal: Decimal| {
        let number = |cell: &Cell<'_>| {
            decimal
                .parse(cell.text)
                .ok_or_else(|| cell.error(decimal.complaint()))
        };
        cells.iter().map(number).collect()
    };
    either_way(cells, ways(decimal).map(reading), f64::eq, AMBIGUITY)
}

/// The two marks to try, which are the same if one is `given`.
pub fn ways(given: Option<Decimal>) -> [Decimal; 2] {
    given.map_or([Decimal::Point, Decimal::Comma], |given| [given; 2])
}

impl Decimal {
    fn complaint(self) -> &'static str {
        match self {
            Self::Point => "is not a number of 0 or more; write it like 0, 1200 or 1200.5",
            Self::Comma => "is not a number of 0 or more; write it like 0, 1200 or 1200,5",
        }
    }

    pub fn parse(self, text: &str) -> Option<f64> {
        let (mark, separator) = match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        };
        let text = text.strip_prefix('+').unwrap_or(text);
        let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups: Vec<&str> = whole
            .split(|c| c == separator || SPACERS.contains(&c))
            .collect();
        let is_grouped = match groups.as_slice() {
            // Groups of two are how lakhs and crores are written.
            [first, middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && middle.iter().all(|group| (2..=3).contains(&group.len()))
                    && last.len() == 3
            }
            _ => true,
        };
        let whole = groups.concat();
        let is_plain = whole
            .chars()
            .chain(fraction.chars())
            .all(|c| c.is_ascii_digit());
        let number: f64 = format!("{whole}.{fraction}e{exponent}").parse().ok()?;
        (is_grouped && is_plain && number.is_finite()).then_some(number)
    }
}
