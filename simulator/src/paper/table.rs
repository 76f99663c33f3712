//! A table of results, for a terminal, the report and the docs alike.

use std::fmt;

/// Rows of text under a title. It displays as Markdown with aligned columns.
#[derive(Debug)]
pub struct Table {
    pub(super) title: &'static str,
    pub(super) note: &'static str,
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Vec<String>>,
}

impl Table {
    /// Whether a column holds figures, which align to the right.
    pub(super) fn is_numeric(&self, column: usize) -> bool {
        let has_words = |row: &Vec<String>| row[column].contains(char::is_alphabetic);
        !self.rows.iter().any(has_words)
    }

    /// The header and rows alone.
    pub(super) fn grid(&self) -> String {
        let lines = || std::iter::once(&self.header).chain(&self.rows);
        let columns: Vec<(usize, bool)> = (0..self.header.len())
            .map(|column| {
                let widths = lines().map(|row| row[column].chars().count());
                (widths.fold(3, usize::max), self.is_numeric(column))
            })
            .collect();
        let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
        let pad = |(cell, &(width, numeric)): (&String, &(usize, bool))| {
            if numeric {
                format!("{cell:>width$}")
            } else {
                format!("{cell:width$}")
            }
        };
        let rule = |&(width, numeric): &(usize, bool)| {
            format!("{:->width$}", if numeric { ":" } else { "" })
        };
        let mut lines: Vec<String> = lines()
            .map(|row| line(row.iter().zip(&columns).map(pad).collect()))
            .collect();
        lines.insert(1, line(columns.iter().map(rule).collect()));
        lines.concat()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "## {}\n\n{}\n\n{}", self.title, self.note, self.grid())
    }
}

/// A row's first cell, then the rest.
pub(super) fn row<T: ToString>(
    first: impl fmt::Display,
    rest: impl IntoIterator<Item = T>,
) -> Vec<String> {
    let rest = rest.into_iter().map(|cell| cell.to_string());
    std::iter::once(first.to_string()).chain(rest).collect()
}

/// A difference with its sign, but for one that rounds to nothing.
pub(super) fn signed(value: f64, decimals: usize) -> String {
    let text = format!("{value:+.decimals$}");
    if text.contains(|digit| ('1'..='9').contains(&digit)) {
        text
    } else {
        text[1..].to_owned()
    }
}

/// A least and a greatest value, or just one if they round alike.
pub(super) fn span((low, high): (f64, f64), decimals: usize) -> String {
    let [low, high] = [low, high].map(|value| signed(value, decimals).replace('+', ""));
    if low == high {
        low
    } else {
        format!("{low}–{high}")
    }
}
