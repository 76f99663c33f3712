//! CSV with a header and a row for each request.
//!
//! A row is one line, so that a stray quote spoils that line and not the rest of the log.

use anyhow::anyhow;
use csv_core::{ReadFieldResult, ReaderBuilder};

use super::entry::{Entry, TIME, field_name};
use super::prefix;
use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::sheet::DELIMITERS;

pub struct Header {
    splitter: Box<csv_core::Reader>,
    names: Vec<String>,
    /// What a time column may be called.
    times: Vec<String>,
    /// A row may begin like a prefix by chance, so it is taken to have one only if the header had.
    has_prefix: bool,
}

impl Header {
    /// The header in `line`, if that names a time column: a usual one, or one of `times`.
    pub fn parse<'a>(
        line: &str,
        times: impl Iterator<Item = &'a str>,
    ) -> Result<Option<Self>, Skip> {
        let times = Vec::from_iter(times.chain(TIME.iter().copied()));
        let header = |line, has_prefix| {
            let headers = DELIMITERS.into_iter().map(|delimiter| {
                let mut splitter = Box::new(ReaderBuilder::new().delimiter(delimiter).build());
                let cells = cells(&mut splitter, line);
                Self {
                    splitter,
                    names: cells.iter().map(|cell| field_name(cell)).collect(),
                    times: times.iter().copied().map(str::to_owned).collect(),
                    has_prefix,
                }
            });
            let timed = headers.filter(|header| header.has(&times));
            timed.max_by_key(|header| header.names.len())
        };
        // `host | time | path` is a whole header, and `gateway-1 | time,path` has a prefix.
        let bare = prefix::without(line);
        let readings = [header(bare, bare != line), header(line, false)];
        let header = readings
            .into_iter()
            .flatten()
            .max_by_key(|it| (it.names.len(), it.has_prefix));
        if header.as_ref().is_some_and(|header| header.has(&["rpm"])) {
            return Err(Skip::Fatal(anyhow!(
                "`rpm` means that rows are rates, not requests; use --traffic in place of --log"
            )));
        }
        Ok(header)
    }

    pub fn row(&mut self, line: &str) -> Result<Entry<'_>, Skip> {
        let row = if self.has_prefix {
            prefix::without(line)
        } else {
            line
        };
        let mut cells = cells(&mut self.splitter, row);
        // Files that are joined each bring their header, with the columns in its own order.
        let is_heading = |cell: &String| self.times.contains(&field_name(cell));
        if cells.iter().any(is_heading)
            && !cells.iter().any(|cell| cell.starts_with(char::is_numeric))
            && let Some(header) = Self::parse(line, self.times.iter().map(String::as_str))?
        {
            *self = header;
            return Err(Skip::Blank);
        }
        let (count, width) = (cells.len(), self.names.len());
        if count == 0 {
            return Err(Skip::Blank);
        }
        if count > width {
            return Err(Skip::Unreadable(format!(
                "has {count} cells under {width} headings; put quotes around a value with a comma"
            )));
        }
        cells.resize(width, String::new());
        Ok(Entry::new(self.names.iter().zip(cells)))
    }

    fn has(&self, names: &[&str]) -> bool {
        self.names.iter().any(|name| names.contains(&&**name))
    }
}

/// A line's cells, up to the last that is not empty.
fn cells(splitter: &mut csv_core::Reader, line: &str) -> Vec<String> {
    splitter.reset();
    let (mut input, mut output) = (line.as_bytes(), vec![0; line.len() + 1]);
    let (mut cells, mut length) = (Vec::new(), 0);
    loop {
        let (result, read, written) = splitter.read_field(input, &mut output[length..]);
        (input, length) = (&input[read..], length + written);
        match result {
            // The next call, with no input, ends the last cell.
            ReadFieldResult::InputEmpty => {}
            ReadFieldResult::Field { .. } => {
                let cell = String::from_utf8_lossy(&output[..std::mem::take(&mut length)]);
                cells.push(cell.trim().trim_matches('"').to_owned());
            }
            ReadFieldResult::OutputFull | ReadFieldResult::End => break,
        }
    }
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}
