//! What the threads of one Envoy have in common.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rand::SeedableRng;
use rand_pcg::Pcg64;
use tidegate_protocol::{Span, Time};

use crate::schedule::Schedule;
use crate::{Callout, Cluster, Meters, SharedData};

/// The wall clock when a proxy starts: the beginning of a minute in January 2027.
pub const START: Time = Time(1_800_000_000_000_000);

/// How a proxy is started.
#[derive(Clone, Debug)]
pub struct Options {
    /// How many worker threads it has, beside the main thread.
    pub workers: usize,
    /// Decides its random numbers, its monotonic clock's origin and the drift of its ticks.
    pub seed: u64,
    /// The environment of its VMs.
    pub environment: Vec<(String, String)>,
    /// Its node's locality.
    pub region: Option<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            workers: 2,
            seed: 0,
            environment: Vec::new(),
            region: None,
        }
    }
}

/// A line of Envoy's log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Log {
    /// How grave it is.
    pub level: Level,
    /// What it says.
    pub text: String,
}

/// The level of a line in Envoy's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Below Envoy's default level.
    Debug,
    /// Routine.
    Info,
    /// Worth an operator's look.
    Warn,
    /// An error, or worse.
    Error,
}

pub struct State {
    pub options: Options,
    pub rng: Pcg64,
    /// True time since the start.
    pub elapsed: Span,
    /// How far the wall clock is ahead of true time, in microseconds.
    pub wall_error: i64,
    pub shared_data: SharedData,
    pub metrics: BTreeMap<String, u64>,
    pub logs: Vec<Log>,
    pub clusters: BTreeMap<String, Cluster>,
    /// Sent, and not yet taken by the test.
    pub callouts: Vec<Callout>,
    pub meters: Meters,
    pub schedule: Option<Arc<Schedule>>,
}

impl State {
    pub fn wall_clock(&self) -> Time {
        (START + self.elapsed).shifted(self.wall_error)
    }

    pub fn monotonic_clock(&self) -> Time {
        let machine_uptime = Span::from_secs(3_600) * (self.options.seed % 1_000);
        Time(1) + machine_uptime + self.elapsed
    }
}

#[derive(Clone)]
pub struct Process(Arc<Mutex<State>>);

impl Process {
    pub fn new(options: Options) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: Pcg64::seed_from_u64(options.seed),
            options,
            elapsed: Span::ZERO,
            wall_error: 0,
            shared_data: SharedData::default(),
            metrics: BTreeMap::new(),
            logs: Vec::new(),
            clusters: BTreeMap::new(),
            callouts: Vec::new(),
            meters: Meters::default(),
            schedule: None,
        })))
    }

    /// Ignores poison, so that a failed test reports its first panic alone.
    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
