//! Finds a budget's busiest minute, wherever it begins.

use std::collections::VecDeque;

const MINUTE_MILLIS: i64 = 60_000;

/// The busiest minute so far.
#[derive(Clone, Debug, Default)]
pub struct Peak {
    /// The last minute's demand by the millisecond, which bounds its length, and the sum of that.
    recent: VecDeque<(i64, u64)>,
    sum: u64,
    /// The most demand in a minute, with each request counted at its cost.
    pub demand: u64,
    /// When the first such minute began, in the arrivals' microseconds.
    pub from: i64,
}

impl Peak {
    /// Counts a request. They must come in order of time.
    pub fn add(&mut self, micros: i64, cost: u64) {
        let now = micros.div_euclid(1_000);
        let is_past = |(then, _): &mut (i64, u64)| now - *then >= MINUTE_MILLIS;
        while let Some((_, past)) = self.recent.pop_front_if(is_past) {
            self.sum -= past;
        }
        match self.recent.back_mut() {
            Some((then, demand)) if *then == now => *demand += cost,
            _ => self.recent.push_back((now, cost)),
        }
        self.sum += cost;
        if self.sum > self.demand {
            (self.demand, self.from) = (self.sum, self.recent[0].0 * 1_000);
        }
    }
}
