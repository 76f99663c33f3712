//! Tells on standard error how far a replay is, and how long the rest will take at its pace so far.
//!
//! Nobody may be reading, so a write that fails is no error.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The pace is not known well before this.
const FIRST_AFTER: Duration = Duration::from_secs(1);
/// A terminal's line is rewritten; a log gets a new one.
const TERMINAL_EVERY: Duration = Duration::from_millis(500);
const LOG_EVERY: Duration = Duration::from_secs(15);
const ERASE_LINE: &str = "\r\x1b[K";

pub struct Progress {
    is_terminal: bool,
    state: Mutex<State>,
}

struct State {
    /// When the first work was done. What it took to get ready says nothing of the pace.
    began: Option<Instant>,
    /// Work is measured in requests, or in what takes as long.
    done: f64,
    total: Option<f64>,
    /// How long after the beginning to tell of it next.
    next: Duration,
}

impl Progress {
    pub fn begin(task: &str, total: Option<f64>) -> Self {
        writeln!(io::stderr(), "{task}").ok();
        Self {
            is_terminal: io::stderr().is_terminal(),
            state: Mutex::new(State {
                began: None,
                done: 0.0,
                total,
                next: FIRST_AFTER,
            }),
        }
    }

    /// Revises the total, for work whose size shows only as it goes.
    pub fn expect(&mut self, total: Option<f64>) {
        let state = self.state.get_mut();
        state.unwrap_or_else(PoisonError::into_inner).total = total;
    }

    pub fn advance(&self, work: f64) {
        let State {
            began,
            done,
            total,
            next,
        } = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        *done += work;
        let elapsed = began.get_or_insert_with(Instant::now).elapsed();
        if elapsed < *next {
            return;
        }
        let line = match total {
            Some(total) => line(*done / *total, elapsed),
            None => format!("{done:.0} requests done"),
        };
        let (every, before, after) = if self.is_terminal {
            (TERMINAL_EVERY, ERASE_LINE, "")
        } else {
            (LOG_EVERY, "", "\n")
        };
        *next = elapsed + every;
        write!(io::stderr(), "{before}{line}{after}").ok();
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_terminal {
            write!(io::stderr(), "{ERASE_LINE}").ok();
        }
    }
}

fn line(part: f64, elapsed: Duration) -> String {
    let left = elapsed.as_secs_f64() * (1.0 - part).max(0.0) / part;
    let (left, unit) = match left {
        ..120.0 => (left, "s"),
        ..7_200.0 => (left / 60.0, "min"),
        _ => (left / 3_600.0, "h"),
    };
    format!(
        "{:.0}% done, about {} {unit} left",
        part * 100.0,
        left.ceil()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_from_the_pace() {
        let after = |part, seconds| line(part, Duration::from_secs(seconds));
        assert_eq!(after(0.25, 10), "25% done, about 30 s left");
        assert_eq!(after(0.5, 300), "50% done, about 5 min left");
        assert_eq!(after(0.001, 10), "0% done, about 3 h left");
    }
}
