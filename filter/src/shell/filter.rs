//! What a root context shares with its streams.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use proxy_wasm::hostcalls;
use tidegate_protocol::{Span, Time};

use crate::{Plugin, Verdict, Worker};

pub struct Filter {
    pub plugin: Rc<Plugin>,
    /// Never borrowed across a call that Envoy could answer by re-entering the VM.
    pub worker: RefCell<Worker>,
    /// The verdicts of the requests that were held and have gone on, until their streams fetch them.
    pub resumed: RefCell<BTreeMap<u32, Verdict>>,
    /// The root's tick period, and when its next tick is due.
    timer: Cell<(Span, Time)>,
}

impl Filter {
    pub fn new(plugin: Rc<Plugin>, worker: Worker) -> Self {
        Self {
            plugin,
            worker: worker.into(),
            resumed: RefCell::default(),
            timer: Cell::default(),
        }
    }

    /// Times the next tick, at the end of one.
    pub fn keep_ticking(&self, now: Time) {
        let period = self.period(now);
        if self.timer.replace((period, now + period)).0 != period {
            let _ = hostcalls::set_tick_period(period.into());
        }
    }

    /// Brings the next tick forward, if there is work for it. Setting the timer starts it afresh,
    /// so doing that for each of a run of requests would put the tick off.
    pub fn hasten(&self, now: Time) {
        let period = self.period(now);
        if now + period < self.timer.get().1 {
            self.timer.set((period, now + period));
            let _ = hostcalls::set_tick_period(period.into());
        }
    }

    fn period(&self, now: Time) -> Span {
        Span::from_millis(self.worker.borrow().wake_in(now).0.div_ceil(1_000))
    }
}
