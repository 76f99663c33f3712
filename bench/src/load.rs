//! A turn of load from h2load, and what its log says.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;
use tidegate_protocol::Class;

use crate::spread::Sorted;
use crate::traffic::Traffic;

/// Each has one request in flight, and sends the next as soon as that is answered.
pub const CONNECTIONS: u64 = 32;

/// What the client saw. The requests in flight at the end of the turn are not in it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Answers {
    pub admitted: u64,
    pub refused: u64,
    pub per_second: f64,
    pub p50_micros: f64,
    pub p99_micros: f64,
}

/// Sends requests over HTTP/1.1 as fast as they are answered.
pub fn send(proxy: SocketAddr, traffic: Traffic, length: Duration) -> Result<Answers> {
    let log = NamedTempFile::with_prefix("tidegate-")?;
    let mut command = Command::new("h2load");
    command
        .args(["--h1", &format!("--clients={CONNECTIONS}")])
        .arg(format!("--duration={}ms", length.as_millis()))
        .arg(format!("--header=:authority: {}", traffic.domain()))
        .args((traffic.class() == Class::High).then_some("--header=x-traffic-class: high"))
        .arg("--log-file")
        .arg(log.path())
        .arg(format!("http://{proxy}/"));
    let output = (command.output()).context("cannot run h2load; install nghttp2's tools")?;
    // Ctrl-C ends h2load too, and is to be reported as what it is.
    tidegate_rig::pause(Duration::ZERO)?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "h2load failed: {errors}");
    Answers::from_log(&fs::read_to_string(log.path())?, CONNECTIONS as usize)
}

impl Answers {
    pub fn total(&self) -> u64 {
        self.admitted + self.refused
    }

    /// A row holds a request's start, its status and how long it took, in microseconds.
    fn from_log(log: &str, connections: usize) -> Result<Self> {
        let (mut admitted, mut refused) = (0, 0);
        let mut requests = Vec::new();
        for row in log.lines() {
            let mut fields = row.split('\t').map(|field| field.parse::<i64>().ok());
            let [Some(start), Some(status), Some(took)] = [(); 3].map(|()| fields.next()?) else {
                bail!("cannot read this row of h2load's log: {row:?}");
            };
            match status {
                200 => admitted += 1,
                429 => refused += 1,
                -1 => bail!("a request got no answer"),
                _ => bail!("a request was answered with {status}"),
            }
            requests.push((start, took));
        }
        // A connection's first request waits for one to the origin, and would set the p99.
        requests.sort_unstable();
        let steady = requests.get(connections..).unwrap_or_default();
        let end = steady.iter().map(|(start, took)| start + took).max();
        let end = end.with_context(|| format!("only {} requests were answered", requests.len()))?;
        let per_second = steady.len() as f64 * 1e6 / (end - steady[0].0) as f64;
        let latencies = Sorted::new(steady.iter().map(|&(_, took)| took as f64));
        Ok(Self {
            admitted,
            refused,
            per_second,
            p50_micros: latencies.quantile(0.5),
            p99_micros: latencies.quantile(0.99),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connections_first_request_is_counted_but_not_timed() {
        let log = "1100\t200\t100\n1200\t429\t200\tnew column\n1000\t200\t500\n9\t200\t990\n";
        let expected = Answers {
            admitted: 3,
            refused: 1,
            per_second: 6_000.0,
            p50_micros: 200.0,
            p99_micros: 494.0,
        };
        assert_eq!(Answers::from_log(log, 1).unwrap(), expected);
    }

    #[test]
    fn one_bad_row_spoils_the_turn() {
        for (log, cause) in [
            ("1\t200\t5\n2\t503\t5\n", "answered with 503"),
            ("1\t200\t5\n2\t-1\t5\n", "got no answer"),
            ("1\t200\t5\n2\t200\n", "cannot read"),
            ("1\t200\t5\n", "only 1 requests"),
            ("", "only 0 requests"),
        ] {
            let error = Answers::from_log(log, 1).unwrap_err().to_string();
            assert!(error.contains(cause), "{log:?}: {error}");
        }
    }
}
