//! Lays out a report's figures.

use std::fmt;

use unicode_width::UnicodeWidthStr;

/// Writes rows of one length, each a title to the left and then figures to the right.
pub fn write(f: &mut fmt::Formatter<'_>, rows: &[Vec<String>]) -> fmt::Result {
    let width = |column: usize| {
        let widths = rows.iter().map(|row| row[column].width());
        widths.max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    for row in rows {
        write!(f, "  {}{}", row[0], " ".repeat(widths[0] - row[0].width()))?;
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            write!(f, "   {cell:>width$}")?;
        }
        writeln!(f)?;
    }
    Ok(())
}

/// A few among many must not read as none.
pub fn percent(percent: f64) -> String {
    match percent {
        ..0.005 if percent > 0.0 => "<0.01%".to_owned(),
        _ => format!("{percent:.2}%"),
    }
}

/// A part of a budget, of which one that blocks has none.
pub fn of_budget(percent: f64) -> String {
    if percent.is_finite() {
        format!("{percent:.0}% of the budget")
    } else {
        "all of it blocked".to_owned()
    }
}
