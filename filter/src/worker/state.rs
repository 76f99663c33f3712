//! What a worker keeps of a request between its callbacks.

use std::hash::{BuildHasherDefault, Hasher};

use hashbrown::HashMap;
use tidegate_protocol::config::Config;
use tidegate_protocol::{ClientId, Time};

use super::timer::Timer;
use crate::quota::Charges;
use crate::request::{Bill, BudgetClaim, Outcome, QuotaClaim};
use crate::usage::Meter;

/// By their ids.
pub type Streams = HashMap<u64, Stream, BuildHasherDefault<IdHasher>>;

/// The host counts its ids up and no client chooses them, so one multiplication spreads them well enough.
#[derive(Default)]
pub struct IdHasher(u64);

/// A request that is held, or has been forwarded and is still of interest.
#[derive(Debug)]
pub struct Stream {
    pub claim: Option<BudgetClaim>,
    pub outcome: Outcome,
    /// Whether an earlier leg of an internal redirect has left a note of its class.
    pub has_note: bool,
    /// They are boxed, since V8 leaves the VM to move a large value.
    pub details: Option<Box<Details>>,
}

/// The part of a stream that only a request with a client, a quota or sizes needs.
#[derive(Debug)]
pub struct Details {
    pub arrived: Time,
    /// Who its budget counts it against.
    pub client: Option<ClientId>,
    pub charges: Charges,
    pub bill: Bill,
    /// Present if anything charges it in tokens.
    pub meter: Option<Box<Meter>>,
    /// Present until its response's headers, if any of its budgets follows its origin.
    pub timer: Option<Box<Timer>>,
}

impl Details {
    /// Whether its response's status may matter.
    pub fn awaits_response(&self, config: &Config) -> bool {
        let is_counted = |claim: &QuotaClaim| config.quotas()[claim.quota].counted.is_some();
        self.meter.is_some()
            || self.timer.is_some()
            || self.charges.confirmed.iter().any(is_counted)
    }
}

impl Stream {
    pub fn client(&self) -> Option<ClientId> {
        self.details.as_ref()?.client
    }

    pub fn take_timer(&mut self) -> Option<Box<Timer>> {
        self.details.as_mut()?.timer.take()
    }
}

impl Hasher for IdHasher {
    fn write_u64(&mut self, id: u64) {
        self.0 = (self.0 ^ id).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
