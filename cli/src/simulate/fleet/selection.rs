//! Which budgets a replay is for.

use tidegate_protocol::config::Config;

/// Every budget, or the one that `--budget` names.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    pub config: &'a Config,
    pub only: Option<usize>,
}

impl Selection<'_> {
    /// Whether a budget's requests are replayed. All that draw on the same budget above take room from
    /// each other, so leaving any out would flatter the rest.
    pub fn replays(self, budget: usize) -> bool {
        let top = |budget| self.config.chain(budget).last();
        self.only.is_none_or(|only| top(only) == top(budget))
    }

    /// Whether a budget is in the report.
    pub fn shows(self, budget: usize) -> bool {
        self.only.is_none_or(|only| self.counts(only, budget))
    }

    /// Whether the requests of `inner` count in the figures of `budget`, which is it or one above it.
    pub fn counts(self, budget: usize, inner: usize) -> bool {
        self.config.chain(inner).any(|it| it == budget)
    }
}
