//! Text for a terminal. Names come from the network, so none may move the cursor or add a line.

use std::fmt::Write;

use tidegate_protocol::status::Rpm;
use unicode_width::UnicodeWidthStr;

/// Control characters, and those that break a line or reverse the text around them.
fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with an escape in place of each character that could steer a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if steers(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The same value as indented JSON. JSON itself escapes only the first 32 control characters.
pub fn printable_json(json: &serde_json::Value) -> String {
    let mut safe = String::new();
    for c in format!("{json:#}").chars() {
        if c != '\n' && steers(c) {
            write!(safe, "\\u{:04x}", u32::from(c)).ok();
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Lines up `rows` under `titles`. A title that starts with `>` puts its column to the right.
pub fn table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Vec<String> {
    let head = titles.map(|title| title.trim_start_matches('>').to_owned());
    let rows = std::iter::once(head).chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| printable(&cell))).collect();
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths: [usize; N] = std::array::from_fn(|column| widest(column).unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).zip(titles);
        let cells = cells.map(|((cell, width), title)| {
            let gap = " ".repeat(width - cell.width());
            if title.starts_with('>') {
                format!("  {gap}{cell}")
            } else {
                format!("  {cell}{gap}")
            }
        });
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

pub fn rate(rpm: Rpm) -> String {
    match rpm.as_f64() {
        small if small > 0.0 && small < 10.0 => format!("{small:.2}"),
        rpm => format!("{rpm:.0}"),
    }
}

pub fn duration(ms: u64) -> String {
    match ms {
        ..1_000 => format!("{ms}ms"),
        1_000..120_000 => format!("{}s", (ms / 100) as f64 / 10.0),
        120_000..10_800_000 => format!("{}min", ms / 60_000),
        _ => format!("{}h", ms / 3_600_000),
    }
}

/// Says an error that may quote what a server sent.
pub fn printable_error(error: &anyhow::Error) -> anyhow::Error {
    anyhow::Error::msg(printable(&format!("{error:#}")))
}
