//! What the module's work costs, in units that noise cannot move.

use std::ops::Add;
use std::time::Duration;

/// The cost of some callbacks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    /// Calls to the host, WASI's included.
    pub hostcalls: u64,
    /// Those of them that take shared data's process-wide mutex.
    pub shared_calls: u64,
    /// Wasmtime's fuel: about one for each instruction.
    pub fuel: u64,
    /// Heap allocations, those made for the host's answers included.
    pub allocations: u64,
    /// The fuel of the costliest callback.
    pub peak_fuel: u64,
    /// The CPU time of the slowest one. The machine does move this, so only benchmarks read it.
    pub peak_time: Duration,
}

impl Add for Meter {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            hostcalls: self.hostcalls + other.hostcalls,
            shared_calls: self.shared_calls + other.shared_calls,
            fuel: self.fuel + other.fuel,
            allocations: self.allocations + other.allocations,
            peak_fuel: self.peak_fuel.max(other.peak_fuel),
            peak_time: self.peak_time.max(other.peak_time),
        }
    }
}

/// A proxy's costs on all its threads, by their cause.
#[derive(Clone, Copy, Debug, Default)]
pub struct Meters {
    /// Starting VMs, and configuring and retiring roots.
    pub configs: Meter,
    /// Every callback of a stream.
    pub requests: Meter,
    /// Ticks.
    pub ticks: Meter,
    /// Responses to callouts.
    pub callouts: Meter,
}

impl Meters {
    /// The work that goes on beside requests.
    pub fn background(&self) -> Meter {
        self.ticks + self.callouts
    }
}
