//! Runs jobs side by side.

use std::thread;

use anyhow::{Context, Result};

/// Gives each of the `jobs` a thread, and their outcomes in order.
pub fn each<J: Send, T: Send>(
    jobs: impl IntoIterator<Item = J>,
    work: impl Fn(J) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    thread::scope(|scope| {
        let running = Vec::from_iter(jobs.into_iter().map(|job| scope.spawn(|| work(job))));
        let ended = running.into_iter().map(|thread| thread.join().ok());
        ended.map(|it| it.context("a thread panicked")?).collect()
    })
}
