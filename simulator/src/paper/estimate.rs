//! A mean over the seeds, and how far to trust it.

pub const SEEDS: usize = 5;
/// Student's t at 97.5%, for `SEEDS - 1` degrees of freedom.
const T: f64 = 2.776;

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval.
    pub ci: f64,
}

impl Estimate {
    pub fn of(samples: [f64; SEEDS]) -> Self {
        let mean = mean(samples);
        let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
        let ci = T * (squares / (SEEDS * (SEEDS - 1)) as f64).sqrt();
        Self { mean, ci }
    }
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values
        .into_iter()
        .fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The least and the greatest.
pub fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let none = (f64::INFINITY, f64::NEG_INFINITY);
    values
        .into_iter()
        .fold(none, |(low, high), value| (low.min(value), high.max(value)))
}
