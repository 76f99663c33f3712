//! Learns how many requests come together, from the spikes in each epoch's count.
//!
//! A meter that took every page load for the start of a flood would send rate to where the last page
//! was, and take it from where the next one is. A flood teaches nothing here: it does not fall
//! back, or its pulses are larger than the burst.

/// Up to this size, spikes are what single requests make by chance.
const CHANCE: f32 = 3.0;
/// It remembers about this many requests, or so many epochs of them if that is more.
const MEMORY_REQUESTS: f32 = 500.0;
const MEMORY_EPOCHS: f32 = 30.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Clumps {
    /// The last few counts. A clump may fall into two epochs.
    counts: [f32; 5],
    /// The squares of the spikes' heights, and the requests among which those were seen.
    spikes: f32,
    requests: f32,
}

impl Clumps {
    pub fn observe(&mut self, count: f32, largest: f32) {
        let [_, a, b, middle, c] = self.counts;
        self.counts = [a, b, middle, c, count];
        let height = (middle - a.min(b).max(c.min(count))).max(0.0);
        self.spikes += if height <= largest {
            height * height
        } else {
            0.0
        };
        self.requests += middle;
        let mean = self.counts.iter().sum::<f32>() / self.counts.len() as f32;
        let kept = (MEMORY_REQUESTS.max(MEMORY_EPOCHS * mean) / self.requests).min(1.0);
        (self.spikes, self.requests) = (self.spikes * kept, self.requests * kept);
    }

    /// What every one of the last few counts has reached.
    pub fn sustained(&self) -> f32 {
        self.counts.into_iter().fold(f32::MAX, f32::min)
    }

    /// The requests in a typical clump, which is 1 for Poisson arrivals.
    pub fn size(&self) -> f32 {
        let size = self.spikes / self.requests.max(1.0);
        if size > CHANCE { size } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size_after(counts: &[f32]) -> f32 {
        let mut clumps = Clumps::default();
        counts
            .iter()
            .for_each(|&count| clumps.observe(count, 100.0));
        clumps.size()
    }

    #[test]
    fn one_page_is_enough_to_learn_from() {
        assert_eq!(size_after(&[0.0, 30.0, 0.0, 0.0]), 30.0);
        assert_eq!(size_after(&[0.0, 15.0, 15.0, 0.0, 0.0]), 15.0);
    }

    #[test]
    fn neither_noise_nor_a_flood_is_a_clump() {
        let (noise, flood) = ([7.0, 13.0].repeat(10), [480.0, 520.0].repeat(10));
        assert_eq!(size_after(&noise), 1.0);
        assert_eq!(size_after(&[&*noise, &*flood, &*noise].concat()), 1.0);
        assert_eq!(size_after(&[0.0, 500.0, 0.0].repeat(10)), 1.0);
    }
}
