//! Steady traffic, and what came of it.

use tidegate_protocol::Span;

use crate::{OpenStream, Proxy, Request};

const STEPS_A_SECOND: u64 = 100;

/// A flow's requests that have not ended, each with its worker.
type Open = Vec<(usize, OpenStream)>;

/// A proxy or a fleet: something that takes traffic as time passes.
pub trait Stage {
    /// The proxy that serves a region.
    fn proxy(&mut self, region: usize) -> &mut Proxy;

    /// Lets time pass, with each tick and timeout at its own moment.
    fn advance(&mut self, span: Span);

    /// Sends the flows side by side, and tells what came of each. What is still held at the end is reset.
    fn offer(&mut self, seconds: u64, flows: &[Flow]) -> Vec<Served> {
        let mut served = vec![Served::default(); flows.len()];
        let mut open: Vec<Open> = flows.iter().map(|_| Vec::new()).collect();
        for step in 0..seconds * STEPS_A_SECOND {
            self.advance(Span::SECOND / STEPS_A_SECOND);
            let each = flows.iter().zip(&mut served).zip(&mut open);
            for (phase, ((flow, served), open)) in (0..).zip(each) {
                let proxy = self.proxy(flow.region);
                // Slow flows differ in phase, or they would all send in the same step.
                let due_by = |step| (step + phase) * flow.per_second / STEPS_A_SECOND;
                for _ in due_by(step)..due_by(step + 1) {
                    open.push(flow.open(proxy, served));
                }
                served.close(proxy, open, step + 1 == seconds * STEPS_A_SECOND);
            }
        }
        served
    }
}

impl Stage for Proxy {
    fn proxy(&mut self, _region: usize) -> &mut Proxy {
        self
    }

    fn advance(&mut self, span: Span) {
        self.advance(span);
    }
}

/// One request, repeated at even intervals.
#[derive(Clone, Debug)]
pub struct Flow {
    request: Request,
    per_second: u64,
    region: usize,
    worker: Option<usize>,
}

impl Flow {
    /// To the first region, on each worker in turn.
    pub fn new(per_second: u64, request: Request) -> Self {
        Self {
            request,
            per_second,
            region: 0,
            worker: None,
        }
    }

    /// To another region.
    pub fn in_region(self, region: usize) -> Self {
        Self { region, ..self }
    }

    /// On one worker alone, as one connection's requests are.
    pub fn on_worker(self, worker: usize) -> Self {
        let worker = Some(worker);
        Self { worker, ..self }
    }

    fn open(&self, proxy: &mut Proxy, served: &mut Served) -> (usize, OpenStream) {
        let workers = proxy.workers();
        let worker = self.worker.unwrap_or(served.offered % workers.len());
        served.offered += 1;
        (worker, workers[worker].open(&self.request))
    }
}

/// What came of some traffic.
#[derive(Clone, Debug, Default)]
pub struct Served {
    /// How many requests were sent.
    pub offered: usize,
    /// When each admitted one was, since the start.
    pub admissions: Vec<Span>,
}

impl Served {
    /// How many reached the origin.
    pub fn admitted(&self) -> usize {
        self.admissions.len()
    }

    /// Ends the `open` requests that are not held, or else `all`.
    fn close(&mut self, proxy: &mut Proxy, open: &mut Open, all: bool) {
        for (worker, stream) in std::mem::take(open) {
            let thread = &mut proxy.workers()[worker];
            if thread.is_held(&stream) && !all {
                open.push((worker, stream));
            } else if thread.close(stream).admitted() {
                self.admissions.push(proxy.elapsed());
            }
        }
    }

    /// The most by which any window's admissions exceed `rpm` times its length.
    pub fn excess_over(&self, rpm: u64) -> f64 {
        let mut admissions = self.admissions.clone();
        admissions.sort_unstable();
        let (mut last, mut backlog, mut worst) = (Span::ZERO, 0.0_f64, 0.0_f64);
        for at in admissions {
            let drained = (at - last).0 as f64 * rpm as f64 / Span::MINUTE.0 as f64;
            backlog = (backlog - drained).max(0.0) + 1.0;
            (last, worst) = (at, worst.max(backlog));
        }
        worst
    }
}

impl FromIterator<Self> for Served {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut whole = Self::default();
        for part in parts {
            whole.offered += part.offered;
            whole.admissions.extend(part.admissions);
        }
        whole
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn excess_is_that_of_the_worst_window() {
        let seconds = [0, 0, 50, 50, 50, 51, 51, 51, 99];
        let served = Served {
            offered: 9,
            admissions: seconds.map(Span::from_secs).into(),
        };
        assert_eq!(served.excess_over(60), 5.0);
    }
}
