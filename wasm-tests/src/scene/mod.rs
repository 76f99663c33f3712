//! The loads whose costs the benchmark prints and the tests guard.

mod clients;
mod epochs;
mod requests;

use serde_json::{Value, json};

pub use clients::{Crowding, Footprint};
pub use epochs::{EpochCost, Epochs};
pub use requests::{RequestCost, Traffic};

/// Names of one length, so that a request costs the same whichever it is for.
fn domain(budget: usize) -> String {
    format!("site-{budget:05}.example.com")
}

fn config(budgets: usize, rpm: u64) -> Value {
    let budget = |i| json!({"domains": [domain(i)], "rpm": rpm});
    json!({"class": {"trusted": true}, "budgets": (0..budgets).map(budget).collect::<Vec<_>>()})
}
