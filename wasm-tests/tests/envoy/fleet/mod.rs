//! Fleets under load, which show that the module and the endpoint are wired rightly.
//!
//! They run side by side, and no stall of the machine may fail one. So they assert exact counts and
//! promise 1, and otherwise wait for what only a real fault would keep away. Shares are judged in the
//! simulator, and in real time by `benches/fleet`.

mod callouts;
mod clients;
mod clumps;
mod compat;
mod edits;
mod failover;
mod faults;
mod keys;
mod nesting;
mod quotas;
mod scaling;
mod sharing;
mod slow_link;
mod standby;
mod stops;
mod waits;

use std::time::Duration;

use anyhow::Result;
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::{Region, wait_for, wait_until};

/// The shortest there is, for tests that take many epochs.
const SHORT_EPOCH: Duration = Duration::from_millis(500);

/// Waits until a region's status has a problem of this kind with these words, and gives its message.
fn problem(region: &Region, kind: ProblemKind, words: &str) -> Result<String> {
    wait_for(&format!("status to say {words:?}"), || {
        let mut problems = region.endpoint.status()?.problems.into_iter();
        let found = problems.find(|it| it.kind == kind && it.message.contains(words));
        Ok(found.map(|problem| problem.message))
    })
}

fn until_no_problem(region: &Region) -> Result<()> {
    wait_until(&format!("{} to have no problem", region.name), || {
        Ok(region.endpoint.status()?.problems.is_empty())
    })
}
