//! Output that stays, above figures that a terminal redraws.

use std::env;
use std::io::{self, IsTerminal, Write};

/// A line that wraps would take more rows than are later erased.
const NO_WRAP: &str = "\x1b[?7l";
const WRAP: &str = "\x1b[?7h";

/// What stays is the same on a terminal as in a pipe.
pub enum Screen {
    Terminal { flashed_lines: usize },
    Pipe,
}

impl Screen {
    pub fn stdout() -> Self {
        if io::stdout().is_terminal() && env::var_os("TERM").is_some_and(|term| term != "dumb") {
            Self::Terminal { flashed_lines: 0 }
        } else {
            Self::Pipe
        }
    }

    /// Prints lines that stay.
    pub fn keep(&mut self, text: &str) -> io::Result<()> {
        match self {
            Self::Terminal { flashed_lines } => replace(flashed_lines, 0, &format!("{text}\n")),
            Self::Pipe => writeln!(io::stdout(), "{text}"),
        }
    }

    /// On a terminal, shows lines until the next ones come.
    pub fn flash(&mut self, text: &str) -> io::Result<()> {
        let Self::Terminal { flashed_lines } = self else {
            return Ok(());
        };
        let lines = text.lines().count();
        replace(flashed_lines, lines, &format!("{NO_WRAP}{text}{WRAP}\n"))
    }
}

/// Writes `text` over the flashed lines, in one piece so that nothing flickers.
fn replace(flashed_lines: &mut usize, next: usize, text: &str) -> io::Result<()> {
    let erase = match std::mem::replace(flashed_lines, next) {
        0 => String::new(),
        lines => format!("\r\x1b[{lines}A\x1b[J"),
    };
    io::stdout().write_all((erase + text).as_bytes())
}
