//! Reads CSV as spreadsheets save it, into cells that know their place.

use std::fmt::Display;

use anyhow::{Context, anyhow, bail, ensure};

pub const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header may follow a title or some notes.
const HEADER_WITHIN: usize = 50;
const COLUMNS: &str = "name the columns time, region, class, rpm and, if need be, budget";

/// A header and the rows below it, without the blank ones.
pub struct Sheet {
    header: Row,
    rows: Vec<Row>,
}

struct Row {
    line: usize,
    cells: Vec<String>,
}

/// One value, with what an error must say to lead the user to it.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub line: usize,
    pub column: &'static str,
    pub text: &'a str,
}

impl Cell<'_> {
    /// An error in which `complaint` goes on from the cell's value.
    pub fn error(self, complaint: impl Display) -> anyhow::Error {
        let Self { line, column, text } = self;
        anyhow!("line {line}: {column} {} {complaint}", quoted(text))
    }
}

/// The start of a user's text, with escapes for whatever could steer a terminal.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).collect();
    format!("{shown:?}")
}

impl Sheet {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        // Joined files have marks within, and DOS ends a file with Ctrl-Z.
        let text = text.replace(['\u{feff}', '\u{1a}'], "");
        let mut candidates = DELIMITERS.into_iter().filter_map(|delimiter| {
            let mut rows = rows(&text, delimiter);
            let header = rows.by_ref().take(HEADER_WITHIN).find(Row::is_header)?;
            let rows = rows.filter(|row| row.cells != header.cells).collect();
            Some(Self { header, rows })
        });
        let sheet = candidates
            .next()
            .with_context(|| format!("there is no header; {COLUMNS}"))?;
        let width = sheet.header.cells.len();
        if let Some(row) = sheet.rows.iter().find(|row| row.cells.len() > width) {
            bail!(
                "line {}: {:?} is past the header's {width} columns; put quotes around a number \
                 with a comma in it",
                row.line,
                row.cells[width..].concat()
            );
        }
        ensure!(!sheet.rows.is_empty(), "there are no rows below the header");
        Ok(sheet)
    }

    /// The cells under a heading, which the sheet must have.
    pub fn column(&self, name: &'static str) -> anyhow::Result<Vec<Cell<'_>>> {
        let Row { line, cells } = &self.header;
        self.optional_column(name)?
            .with_context(|| format!("line {line}: {cells:?} has no `{name}`; {COLUMNS}"))
    }

    pub fn optional_column(&self, column: &'static str) -> anyhow::Result<Option<Vec<Cell<'_>>>> {
        let headings = self.header.cells.iter().enumerate();
        let mut named = headings.filter(|(_, heading)| name_of(heading) == column);
        let Some((index, _)) = named.next() else {
            return Ok(None);
        };
        let line = self.header.line;
        ensure!(
            named.next().is_none(),
            "line {line}: two columns mean `{column}`; remove one"
        );
        let cells = self.rows.iter().map(|row| Cell {
            line: row.line,
            column,
            text: row.cells.get(index).map_or("", String::as_str),
        });
        Ok(Some(cells.collect()))
    }
}

impl Row {
    fn is_header(&self) -> bool {
        let is_known =
            |cell: &&String| ["time", "region", "class", "rpm"].contains(&&*name_of(cell));
        self.cells.iter().filter(is_known).count() >= 2
    }
}

/// The values of a column that can be written in two ways, such as 1,234 or 01/02/2026.
///
/// The whole column decides. Where both ways fit and their results do not `agree`, the error is
/// that of the first such cell, with `ambiguity` as its complaint.
pub fn either_way<T>(
    cells: &[Cell<'_>],
    readings: [Vec<anyhow::Result<T>>; 2],
    agree: impl Fn(&T, &T) -> bool,
    ambiguity: &str,
) -> anyhow::Result<Vec<T>> {
    let failures = readings
        .each_ref()
        .map(|r| r.iter().filter(|value| value.is_err()).count());
    match readings.map(|reading| reading.into_iter().collect::<anyhow::Result<Vec<T>>>()) {
        [Ok(one), Ok(other)] => match one.iter().zip(&other).position(|(a, b)| !agree(a, b)) {
            Some(index) => Err(cells[index].error(ambiguity)),
            None => Ok(one),
        },
        // The way that fits more cells is the one that was meant, and its error names the odd one.
        [_, other] if failures[1] < failures[0] => other,
        [one, _] => one,
    }
}

fn name_of(heading: &str) -> String {
    heading.to_lowercase().replace("timestamp", "time")
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    // Text in memory, in rows of any length, leaves the reader no way to fail.
    let records = reader.from_reader(text.as_bytes()).into_records().flatten();
    records.filter_map(|record| {
        // A record's position is that of any empty lines before it.
        let position = record.position()?;
        let empty = text
            .bytes()
            .skip(position.byte() as usize)
            .take_while(|&byte| byte == b'\n');
        let line = position.line() as usize + empty.count();
        let bare = |cell: &str| cell.trim().trim_matches('"').to_owned();
        let mut cells: Vec<String> = record.iter().map(bare).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        Some(Row { line, cells })
    })
}
