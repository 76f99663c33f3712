//! Where workers leave their counts for the one that calls the endpoint.

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::{Count, Counts};
use tidegate_protocol::{BudgetId, PerClass, Span, Time};

use crate::store::{self, Found, SharedData};

type Rows = Vec<(BudgetId, PerClass<Count>)>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Inbox {
    /// The flush that the last collection ended with.
    from: Time,
    /// In id order.
    rows: Rows,
}

/// Adds `rows`, counted since `from`. It gives up if another worker is doing the same, since
/// merging again at once would hold up requests.
pub fn add(data: &mut impl SharedData, key: &str, rows: &Rows, from: Time) -> bool {
    let added = store::try_update(data, key, |found| {
        let mut inbox = open(found, from);
        merge(&mut inbox.rows, rows);
        (Some(inbox), ())
    });
    added.is_some()
}

/// Empties the inbox, which holds what the workers flushed up to `until`.
pub fn collect(data: &mut impl SharedData, key: &str, until: Time) -> Option<Counts> {
    let collected = store::update(data, key, |found| {
        let Inbox { from, rows } = open(found, until);
        let counts = Counts {
            from,
            until,
            budgets: rows,
        };
        let empty = Inbox {
            from: until.max(from),
            rows: Rows::new(),
        };
        (Some(empty), counts)
    });
    collected.filter(|counts| counts.from < counts.until)
}

pub fn merge(rows: &mut Rows, more: &Rows) {
    rows.extend(more);
    rows.sort_by_key(|&(id, _)| id);
    rows.dedup_by(|(id, later), (kept, sum)| {
        if id == kept {
            sum.high += later.high;
            sum.best_effort += later.best_effort;
        }
        id == kept
    });
}

fn open(found: Found<Inbox>, from: Time) -> Inbox {
    // A start that no worker could have written would keep out every count.
    let held = found
        .value()
        .filter(|inbox| inbox.from < from + Span::MINUTE);
    held.unwrap_or(Inbox {
        from,
        rows: Rows::new(),
    })
}
