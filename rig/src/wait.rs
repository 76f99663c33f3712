//! Waiting for a condition or a moment, unless the user interrupts.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Result, bail};
use tokio::signal::unix::{SignalKind, signal};

use crate::runtime::RUNTIME;

/// Long enough for a busy machine: only a run that is failing waits this out.
const PATIENCE: Duration = Duration::from_secs(90);
const POLL: Duration = Duration::from_millis(50);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// The error of every wait after Ctrl-C or SIGTERM, once [`catch_interrupts`] has been called.
#[derive(Clone, Copy, Debug)]
pub struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

/// Turns Ctrl-C and SIGTERM into [`Interrupted`], so that children are gone before this process is.
pub fn catch_interrupts() -> Result<()> {
    let _context = RUNTIME.enter();
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let mut signals = signal(kind)?;
        RUNTIME.spawn(async move {
            signals.recv().await;
            INTERRUPTED.store(true, Ordering::Relaxed);
        });
    }
    Ok(())
}

/// Polls `probe` until it finds something. `what` completes "gave up waiting for".
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe()? {
            return Ok(found);
        }
        if Instant::now() > deadline {
            bail!("gave up waiting for {what} after {PATIENCE:?}");
        }
        pause(POLL)?;
    }
}

/// Polls `holds` until it does.
pub fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_for(what, || Ok(holds()?.then_some(())))
}

/// Lets `span` pass.
pub fn pause(span: Duration) -> Result<(), Interrupted> {
    let end = Instant::now() + span;
    while !INTERRUPTED.load(Ordering::Relaxed) {
        match end.checked_duration_since(Instant::now()) {
            Some(left) => thread::sleep(left.min(POLL)),
            None => return Ok(()),
        }
    }
    Err(Interrupted)
}
