//! What a region has learned about its usual demand.

use crate::Rate;

/// The first normal is the mean of this many observations.
const WARM_UP: u32 = 16;
/// After that, an observation closes one part in this many of the gap to the demand.
const MEMORY: u64 = 1024;

/// One region's normal demand, learned from one observation an epoch.
///
/// It cannot tell a flood from growth, so it bounds how fast either teaches it: doubling takes
/// some 700 epochs unless demand is over 32 times the normal. A flood during the first 16
/// observations is taken for normal, and forgotten with a half-life of some 700 epochs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Baseline<const K: usize> {
    normal: [Rate; K],
    observations: u32,
}

impl<const K: usize> Default for Baseline<K> {
    fn default() -> Self {
        Self::from_parts([Rate::ZERO; K], 0)
    }
}

impl<const K: usize> Baseline<K> {
    /// Learns from one epoch's demand.
    pub fn observe(&mut self, demand: [Rate; K]) {
        self.observations = self.observations.saturating_add(1);
        for (normal, demand) in self.normal.iter_mut().zip(demand) {
            *normal = if self.observations <= WARM_UP {
                approach(*normal, demand, self.observations.into())
            } else {
                // The sixteenth lets a normal of zero grow, yet leaves a flood looking like one.
                let credible = normal.scale(2, 1).max(demand.scale(1, 16));
                approach(*normal, demand.min(credible), MEMORY)
            };
        }
    }

    /// The usual demand of each class, or `None` while it is still being learned.
    pub fn normal(&self) -> Option<[Rate; K]> {
        (self.observations >= WARM_UP).then_some(self.normal)
    }

    /// The estimate so far and the number of observations behind it, to send or to keep.
    pub const fn parts(&self) -> ([Rate; K], u32) {
        (self.normal, self.observations)
    }

    /// The inverse of [`parts`](Self::parts).
    pub const fn from_parts(normal: [Rate; K], observations: u32) -> Self {
        Self {
            normal,
            observations,
        }
    }
}

/// One of `steps` steps from `from` to `to`, rounded up so that it gets there in the end.
fn approach(from: Rate, to: Rate, steps: u64) -> Rate {
    let step = |gap: Rate| Rate::from_micro_rpm(gap.micro_rpm().div_ceil(steps));
    from + step(to - from) - step(from - to)
}
