//! Promise 1: in any window, the fleet admits at most `rate × (window + 2 epochs) + burst`.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::{Outcome, Samples};

/// The most that a fleet may admit.
#[derive(Clone, Copy, Debug)]
pub struct Ceiling {
    /// The budget.
    pub rpm: u64,
    /// Its burst, with whatever a documented exception adds.
    pub burst: u64,
    /// The length of an epoch. Zero for a proxy that is alone.
    pub epoch: Duration,
}

/// A stretch of time, and how it stands against a [`Ceiling`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    /// How long it is.
    pub length: Duration,
    /// The requests that were both sent and admitted within it.
    pub admitted: u64,
    /// The most that the promise allows.
    pub allowed: f64,
}

/// A window whose end is still open.
#[derive(Clone, Copy)]
struct Opening {
    start: Instant,
    admitted: u64,
}

impl Ceiling {
    /// The budget in requests a second.
    pub fn per_second(&self) -> f64 {
        self.rpm as f64 / 60.0
    }

    /// Whether a stall this long can make loans miss their epoch. The budget then lies idle as it
    /// would on an unhealthy network, where the promise never to be idle does not apply.
    pub fn is_upset_by(&self, stall: Duration) -> bool {
        stall > self.epoch / 5
    }

    /// The percentage of the budget that so many requests in `period` are.
    pub fn used(&self, requests: u64, period: Duration) -> f64 {
        100.0 * requests as f64 / (self.per_second() * period.as_secs_f64())
    }

    /// Fails if `samples` go over the ceiling, or any of them was neither admitted nor refused.
    pub fn check(&self, samples: &Samples) -> Result<()> {
        let window = self.tightest(samples).context("nothing was admitted")?;
        ensure!(window.holds(), "over the budget: {window}");
        let tally = samples.tally();
        ensure!(tally.failed == 0, "requests failed: {tally}");
        Ok(())
    }

    /// Of all windows, the one that comes nearest to the ceiling, or goes furthest over it.
    ///
    /// A request counts only in windows that hold all of it, so a slow answer cannot make a breach
    /// of something that was none. There is no window if nothing was admitted.
    pub fn tightest(&self, samples: &Samples) -> Option<Window> {
        let admitted = samples.iter().filter(|s| s.outcome == Outcome::Admitted);
        let mut requests: Vec<_> = admitted.map(|s| (s.sent, s.ended)).collect();
        requests.sort_unstable();
        let mut ends: Vec<_> = requests.iter().map(|&(_, end)| end).zip(0..).collect();
        ends.sort_unstable();

        // The tightest window opens as some request is sent, and closes as some request ends.
        let opening = |&(start, _)| Opening { start, admitted: 0 };
        let mut openings: Vec<_> = requests.iter().map(opening).collect();
        let mut has_ended = vec![false; requests.len()];
        let mut oldest = 0;
        let mut tightest: Option<Window> = None;
        for (end, request) in ends {
            for opening in &mut openings[oldest..=request] {
                opening.admitted += 1;
                let window = self.close(*opening, end);
                if tightest.is_none_or(|tightest| window.room() < tightest.room()) {
                    tightest = Some(window);
                }
            }
            // Windows that open before every unfinished request grow alike from here on, so only
            // the tightest of them need be kept.
            has_ended[request] = true;
            while has_ended[oldest] && oldest + 1 < openings.len() {
                let (earlier, later) = (openings[oldest], openings[oldest + 1]);
                if self.close(earlier, later.start).room() < self.close(later, later.start).room() {
                    openings[oldest + 1] = earlier;
                }
                oldest += 1;
            }
        }
        tightest
    }

    fn close(&self, opening: Opening, end: Instant) -> Window {
        let length = end - opening.start;
        let seconds = (length + 2 * self.epoch).as_secs_f64();
        Window {
            length,
            admitted: opening.admitted,
            allowed: self.per_second() * seconds + self.burst as f64,
        }
    }
}

impl Window {
    /// Whether the promise was kept in it.
    pub fn holds(&self) -> bool {
        self.room() >= 0.0
    }

    fn room(&self) -> f64 {
        self.allowed - self.admitted as f64
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (admitted, allowed) = (self.admitted, self.allowed.floor());
        let seconds = self.length.as_secs_f64();
        write!(
            f,
            "{admitted} admitted in {seconds:.1} s, of {allowed} allowed"
        )
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use tidegate_protocol::Class;

    use super::*;
    use crate::Sample;

    /// Ten a second, and 25 at once.
    const CEILING: Ceiling = Ceiling {
        rpm: 600,
        burst: 5,
        epoch: Duration::from_secs(1),
    };

    /// Admitted requests, from the milliseconds at which each was sent and ended.
    fn admitted(spans: impl IntoIterator<Item = (u64, u64)>) -> Samples {
        let zero = Instant::now();
        let sample = |(sent, ended)| Sample {
            proxy: ([127, 0, 0, 1], 0).into(),
            class: Class::High,
            sent: zero + Duration::from_millis(sent),
            ended: zero + Duration::from_millis(ended),
            outcome: Outcome::Admitted,
        };
        spans.into_iter().map(sample).collect()
    }

    #[test]
    fn one_request_too_many_is_found_in_a_quiet_minute() {
        for (spike, holds) in [(25, true), (26, false)] {
            let quiet = (0..60).map(|second| (second * 1000, second * 1000));
            let samples = admitted(quiet.chain(vec![(30_500, 30_500); spike]));
            assert_eq!(CEILING.tightest(&samples).unwrap().holds(), holds);
        }
    }

    #[test]
    fn a_slight_excess_is_found_in_a_long_window() {
        let samples = admitted((0..1000).map(|n| (n * 97, n * 97)));
        let window = CEILING.tightest(&samples).unwrap();
        assert_eq!((window.admitted, window.holds()), (1000, false));
    }

    #[test]
    fn answers_that_a_stall_bunches_together_are_no_breach() {
        let samples = admitted((0..100).map(|n| (n * 100, 10_000)));
        assert!(CEILING.tightest(&samples).unwrap().holds());
    }

    #[test]
    fn no_window_is_tighter_than_the_one_that_is_found() {
        let mut random = rand_pcg::Pcg32::seed_from_u64(1);
        for _ in 0..200 {
            let samples = admitted((0..30).map(|_| {
                let sent = random.random_range(0..40) * 100;
                (sent, sent + random.random_range(0..500))
            }));
            let mut least = f64::MAX;
            for start in samples.iter().map(|s| s.sent) {
                for end in samples.iter().map(|s| s.ended) {
                    let within = samples.iter().filter(|s| start <= s.sent && s.ended <= end);
                    if let admitted @ 1.. = within.count() as u64 {
                        least = least.min(CEILING.close(Opening { start, admitted }, end).room());
                    }
                }
            }
            assert!((CEILING.tightest(&samples).unwrap().room() - least).abs() < 1e-6);
        }
    }
}
