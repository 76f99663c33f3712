//! What a root context shares with its streams.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::hostcalls;
use tidegate_protocol::Time;

use crate::{Plugin, Verdict, Worker};

pub struct Filter {
    pub plugin: Rc<Plugin>,
    /// Never borrowed across a call that Envoy could answer by re-entering the VM.
    pub worker: RefCell<Worker>,
    /// The verdicts of the requests that were held and have gone on, until their streams fetch them.
    pub resumed: RefCell<BTreeMap<u32, Verdict>>,
    /// The root's tick period.
    period: Cell<Duration>,
}

impl Filter {
    pub fn new(plugin: Rc<Plugin>, worker: Worker) -> Self {
        Self {
            plugin,
            worker: worker.into(),
            resumed: RefCell::default(),
            period: Cell::default(),
        }
    }

    /// Times the next tick, at the end of one.
    pub fn keep_ticking(&self, now: Time) {
        let period = Duration::from_millis(self.worker.borrow().wake_in(now).0.div_ceil(1_000));
        if self.period.replace(period) != period {
            let _ = hostcalls::set_tick_period(period);
        }
    }

    /// Times the next tick afresh, even if its period is that of the one under way.
    pub fn retime(&self, now: Time) {
        self.period.take();
        self.keep_ticking(now);
    }
}
