//! From a log's bytes to its entries and their times, in whichever format it has.

mod clock;
mod csv;
mod entry;
mod json;
mod lines;
mod mapping;
mod moment;
mod prefix;
mod text;

use std::path::Path;

use super::tally::Skip;
use crate::simulate::fleet::numbers::Decimal;
pub use clock::{Clock, Stamp};
use csv::Header;
pub use entry::{Entry, field_name};
use lines::{Line, Lines};
pub use mapping::Mapping;
use mapping::Mappings;

/// What a line came to.
pub type Reading<'a> = Result<(Stamp, Entry<'a>), Skip>;

pub struct Reader {
    lines: Lines,
    /// Only CSV needs to be known beforehand. In other logs, each line shows its own format.
    header: Option<Header>,
    mappings: Mappings,
    clock: Clock,
}

impl Reader {
    /// `-` is standard input.
    pub fn open(
        path: &Path,
        decimal: Option<Decimal>,
        mappings: &[Mapping],
    ) -> anyhow::Result<Self> {
        Ok(Self {
            lines: Lines::open(path)?,
            header: None,
            mappings: Mappings::new(mappings),
            clock: Clock::new(decimal),
        })
    }

    /// The next line's number, and what it came to.
    pub fn next(&mut self) -> anyhow::Result<Option<(u64, Reading<'_>)>> {
        let Some(Line { number, text }) = self.lines.next()? else {
            return Ok(None);
        };
        let reading =
            text.and_then(|text| read(text, &mut self.header, &mut self.mappings, &mut self.clock));
        Ok(Some((number, reading)))
    }

    /// How much of the file has been read, from 0 to 1, if its size is known.
    pub fn part_read(&self) -> Option<f64> {
        self.lines.part_read()
    }

    /// Why the log ended early, if it did.
    pub fn damage(&self) -> Option<String> {
        self.lines.damage()
    }

    /// An error if a `--field` has been in no line.
    pub fn check_mappings(&self) -> anyhow::Result<()> {
        self.mappings.check()
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }
}

fn read<'a>(
    line: &'a str,
    header: &'a mut Option<Header>,
    mappings: &mut Mappings,
    clock: &mut Clock,
) -> Reading<'a> {
    if line.is_empty() {
        return Err(Skip::Blank);
    }
    let is_row = header.is_some();
    let mut entry = match header {
        Some(header) => header.row(line)?,
        None => match without_header(line) {
            // Once a log has had a request, no stray line may turn it into CSV.
            Err(unreadable @ Skip::Unreadable(_)) if !clock.has_started() => {
                *header = Some(Header::parse(line, mappings.times())?.ok_or(unreadable)?);
                return Err(Skip::Blank);
            }
            other => other?,
        },
    };
    mappings.apply(&mut entry);
    if !is_row && entry.is_message() {
        return Err(Skip::NotRequest);
    }
    Ok((clock.read(&entry.time()?)?, entry))
}

fn without_header(line: &str) -> Result<Entry<'_>, Skip> {
    let line = prefix::without(line);
    if line.starts_with('{') {
        json::entry(line)
    } else {
        text::entry(line)
    }
}
