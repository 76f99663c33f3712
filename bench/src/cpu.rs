//! The CPU time that a process has used.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use tidegate_rig::Process;

/// User and system time of its living threads. `/proc/PID/stat` counts only in steps of 10 ms.
pub fn used_by(process: &Process) -> Result<Duration> {
    process.check_alive()?;
    let folder = format!("/proc/{}/task", process.id());
    let of_threads = || -> Result<Duration> {
        let threads = fs::read_dir(&folder)?;
        threads
            .map(|thread| on_cpu(&fs::read_to_string(thread?.path().join("schedstat"))?))
            .sum()
    };
    of_threads().with_context(|| format!("cannot read {folder}/*/schedstat, which Linux provides"))
}

fn on_cpu(schedstat: &str) -> Result<Duration> {
    let nanos = schedstat.split(' ').next().and_then(|n| n.parse().ok());
    (nanos.map(Duration::from_nanos)).with_context(|| format!("{schedstat:?} holds no time"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_spent_waiting_for_a_core_is_not_counted() {
        let time = on_cpu("313290 1990563 3\n").unwrap();
        assert_eq!(time, Duration::from_nanos(313_290));
        assert!(on_cpu("").is_err());
    }
}
