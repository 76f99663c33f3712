//! Estimates a rate from counts: steady through noise, quick when something has changed.
//!
//! Only the published result has to be the same everywhere, so floats are safe here.

use tidegate_allocator::Rate;
use tidegate_protocol::Span;

/// The average reaches back over this many requests or clumps, and no more than this many seconds.
const MEMORY_REQUESTS: f32 = 2_000.0;
const MEMORY_SECONDS: f32 = 90.0;
/// A count this many standard deviations off is a change, not noise.
const LEAP: f32 = 3.5;
/// So is a run of smaller errors that, less an allowance each, adds up to this many.
const DRIFT: f32 = 4.0;
const ALLOWANCE: f32 = 0.5;
/// Traffic has stopped once this many requests in a row have failed to come. Errors cannot tell
/// that of thin traffic, since each is within the allowance.
const MISSED: f32 = 12.0;

/// A running average that forgets its past when chance cannot explain the present.
#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    per_second: f32,
    /// The seconds of history behind the average.
    evidence: f32,
    /// Page's cumulative sums of errors, upwards and downwards.
    rise: f32,
    fall: f32,
    /// The seconds since the last request, and the average as it was then.
    silence: f32,
    before_silence: f32,
    /// The last count was far too low.
    dipped: bool,
    /// How many requests arrive together, if that is over 1. Chance moves counts by so many at a time.
    clump: f32,
}

/// As much of a meter as it takes to compare proxies. The default is that of an unused one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    per_second: f32,
    /// The variance that chance alone gives `per_second`.
    noise: f32,
}

impl Reading {
    pub fn rate(self) -> Rate {
        rate_of(self.per_second, Span::SECOND)
    }

    /// Adds another's, as far as `room` allows. Chance plays no part in a rate that is cut.
    pub fn add(&mut self, other: Self, room: Rate) {
        if room < other.rate() {
            self.per_second += room.micro_rpm() as f32 / 6e7;
        } else {
            self.per_second += other.per_second;
            self.noise += other.noise;
        }
    }
}

impl Meter {
    /// A meter that has seen nothing arrive for `span`.
    pub fn idle_for(span: Span) -> Self {
        Self {
            evidence: seconds(span),
            ..Self::default()
        }
    }

    /// Takes so many requests for one arrival from now on. Once they count singly again, its past
    /// is worth only as much as the few arrivals in it.
    pub fn set_clump(&mut self, clump: f32) {
        if clump <= 1.0 {
            self.evidence /= self.clump.max(1.0);
        }
        self.clump = clump;
    }

    pub fn observe(&mut self, count: f32, span: Span) {
        let seconds = seconds(span);
        if seconds <= 0.0 {
            return;
        }
        let clump = self.clump.max(1.0);
        let error = stabilized(count / clump) - stabilized(self.expects(span) / clump);
        self.rise = (self.rise + error - ALLOWANCE).max(0.0);
        self.fall = (self.fall - error - ALLOWANCE).max(0.0);
        let dipped_before = std::mem::replace(&mut self.dipped, error < -LEAP);

        // One quiet epoch in a flood moves the estimate only halfway, so pulses do not swing it.
        if error > LEAP || (self.dipped && dipped_before) {
            self.forget(0.0);
        } else if self.dipped || self.rise.max(self.fall) > DRIFT {
            self.forget(seconds);
        }
        let memory = (MEMORY_REQUESTS * clump / self.per_second).min(MEMORY_SECONDS);
        self.evidence = self.evidence.min(memory.max(seconds)) + seconds;
        self.per_second += (count - self.per_second * seconds) / self.evidence;

        if count > 0.0 {
            (self.silence, self.before_silence) = (0.0, self.per_second);
        } else {
            self.prolong_silence(seconds);
        }
    }

    /// The requests that it expects in `span`.
    pub fn expects(&self, span: Span) -> f32 {
        self.per_second * seconds(span)
    }

    pub fn rate(&self) -> Rate {
        rate_of(self.per_second, Span::SECOND)
    }

    pub fn read(&self) -> Reading {
        Reading {
            per_second: self.per_second,
            noise: self.per_second * self.clump.max(1.0) / self.evidence.max(1.0),
        }
    }

    /// Only one request is missed in each count, so that a pause in heavy traffic is left to the
    /// errors. Clumps come in runs, with long pauses, and are left to fade.
    fn prolong_silence(&mut self, seconds: f32) {
        self.silence += seconds;
        let missed = self.silence * self.before_silence.min(1.0 / seconds);
        if missed > MISSED && self.clump <= 1.0 {
            *self = Self {
                evidence: self.silence,
                ..Self::default()
            };
        }
    }

    fn forget(&mut self, all_but: f32) {
        self.evidence = self.evidence.min(all_but);
        (self.rise, self.fall) = (0.0, 0.0);
    }
}

/// The proxies behind one load balancer, whose rates it draws towards their mean by as much as
/// chance explains their differences. Slices that followed the noise would refuse at one proxy what
/// they leave idle at the next.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    mean: f32,
    /// The part of their differences that chance does not explain.
    trust: f32,
}

impl Pool {
    /// Of so many `proxies`. Those that are not among the `meters` have had no requests.
    pub fn new(meters: impl ExactSizeIterator<Item = Reading> + Clone, proxies: usize) -> Self {
        let add = |(sum, noise), meter: Reading| (sum + meter.per_second, noise + meter.noise);
        let (sum, noise) = meters.clone().fold((0.0, 0.0), add);
        let mean = sum / proxies as f32;
        let of_unused = (proxies - meters.len()) as f32 * mean * mean;
        let spread = meters.map(|m| (m.per_second - mean).powi(2)).sum::<f32>() + of_unused;
        let trust = if spread > noise {
            1.0 - noise / spread
        } else {
            0.0
        };
        Self { mean, trust }
    }

    pub fn rate(self, meter: Reading) -> Rate {
        let Self { mean, trust } = self;
        rate_of(mean + trust * (meter.per_second - mean), Span::SECOND)
    }
}

/// Each proxy's rate in their [`Pool`].
pub fn pooled(meters: &[Reading]) -> Vec<Rate> {
    let pool = Pool::new(meters.iter().copied(), meters.len());
    meters.iter().map(|&meter| pool.rate(meter)).collect()
}

/// The rate at which `count` requests come in `span`.
pub fn rate_of(count: f32, span: Span) -> Rate {
    Rate::from_micro_rpm((f64::from(count) * 6e13 / span.0.max(1) as f64) as u64)
}

pub fn seconds(span: Span) -> f32 {
    span.0 as f32 / 1e6
}

/// Anscombe's transform, after which a Poisson count has a standard deviation near 1.
fn stabilized(count: f32) -> f32 {
    2.0 * (count.max(0.0) + 0.375).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rpm_after(counts: impl IntoIterator<Item = f32>) -> u64 {
        let mut meter = Meter::default();
        for count in counts {
            meter.observe(count, Span::SECOND);
        }
        meter.rate().micro_rpm() / 1_000_000
    }

    #[test]
    fn noise_is_averaged_away() {
        let rpm = rpm_after([7.0, 13.0].repeat(30));
        assert!((590..=610).contains(&rpm), "{rpm}");
    }

    #[test]
    fn a_flood_shows_in_full_after_one_epoch() {
        assert_eq!(rpm_after([10.0; 60].into_iter().chain([500.0])), 30_000);
    }

    #[test]
    fn a_flood_is_forgotten_after_two_quiet_epochs_but_not_one() {
        assert_eq!(rpm_after([500.0, 500.0, 0.0]), 15_000);
        assert_eq!(rpm_after([500.0, 500.0, 0.0, 0.0]), 0);
    }

    #[test]
    fn thin_traffic_outlasts_a_gap_but_not_a_dozen_missed_requests() {
        let silent_for = |seconds| {
            let thin = [0.0, 1.0, 1.0].repeat(40);
            rpm_after(thin.into_iter().chain(vec![0.0; seconds]))
        };
        assert!(silent_for(10) >= 35, "{}", silent_for(10));
        assert_eq!(silent_for(19), 0);
    }

    #[test]
    fn clumped_traffic_outlasts_a_long_pause() {
        let mut meter = Meter::idle_for(Span::MINUTE);
        meter.set_clump(30.0);
        let pages = (0..120).map(|second| if second % 10 == 0 { 30.0 } else { 0.0 });
        pages
            .chain([0.0; 15])
            .for_each(|count| meter.observe(count, Span::SECOND));
        assert!(meter.rate() > Rate::from_rpm(60));
    }

    #[test]
    fn proxies_differ_only_by_more_than_chance() {
        let rpm = |counts: [f32; 2]| {
            let mut meters = [Meter::default(); 2];
            (0..2).for_each(|proxy| meters[proxy].observe(counts[proxy], Span::SECOND));
            let rates = pooled(&meters.map(|meter| meter.read())).into_iter();
            rates
                .map(|rate| rate.micro_rpm() / 1_000_000)
                .collect::<Vec<_>>()
        };
        assert_eq!(rpm([9.0, 11.0]), [600, 600]);
        assert!(rpm([900.0, 100.0])[0] > 53_000);
    }

    #[test]
    fn a_modest_rise_is_followed_long_before_the_average_would() {
        let rpm = rpm_after([10.0; 60].into_iter().chain([16.0; 8]));
        assert!(rpm > 880, "{rpm}");
    }
}
