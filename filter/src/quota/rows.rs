//! A set of the table's rows.

use serde::{Deserialize, Serialize};
use tidegate_protocol::Time;
use tidegate_protocol::quota::TabId;

use crate::store::Stored;

const ROW_BITS: u32 = 12;
pub const ROWS: usize = 1 << ROW_BITS;
const WORDS: usize = ROWS / 64;

/// A bit for each row. It has no words while it is empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RowSet(Vec<u64>);

impl Stored for RowSet {
    fn horizon(&self) -> Time {
        Time::default()
    }

    fn is_in_range(&self) -> bool {
        matches!(self.0.len(), 0 | WORDS)
    }
}

/// The row that a tab is in.
pub fn row_of(tab: TabId) -> usize {
    (tab.hash() >> (u64::BITS - ROW_BITS)) as usize
}

impl RowSet {
    pub fn all() -> Self {
        Self(vec![u64::MAX; WORDS])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, row: usize) {
        self.0.resize(WORDS, 0);
        self.0[row / 64 % WORDS] |= 1 << (row % 64);
    }

    pub fn extend(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        (self.0.iter_mut().zip(&other.0)).for_each(|(word, more)| *word |= more);
    }

    /// Takes out the next row from a `cursor` on, round and round, so that none is passed over for long.
    pub fn take_next(&mut self, cursor: &mut usize) -> Option<usize> {
        let first = *cursor / 64;
        for step in 0..=WORDS {
            let index = (first + step) % WORDS;
            let skipped = if step == 0 { *cursor % 64 } else { 0 };
            let word = self.0.get_mut(index)?;
            let bit = (*word >> skipped << skipped).trailing_zeros() as usize;
            if bit < 64 {
                *word ^= 1 << bit;
                *cursor = index * 64 + bit + 1;
                return Some(*cursor - 1);
            }
        }
        self.0.clear();
        None
    }
}
