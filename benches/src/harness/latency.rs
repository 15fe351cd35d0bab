//! Percentiles of single operations.

use std::hint::black_box;
use std::time::Instant;

use super::{Better, Metric, Sample};

/// The times of single operations. Each includes the timer's own cost, which is reported beside it.
#[derive(Clone, Debug, Default)]
pub struct Latencies(Vec<u32>);

impl Latencies {
    /// With room for `ops` operations, already paged in.
    pub fn with_capacity(ops: usize) -> Self {
        let mut times = black_box(vec![1; ops]);
        times.clear();
        Self(times)
    }

    /// Times one operation.
    #[inline]
    pub fn time<R>(&mut self, op: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = black_box(op());
        let nanos = start.elapsed().as_nanos();
        self.0.push(nanos.try_into().unwrap_or(u32::MAX));
        result
    }

    /// Takes in another thread's times.
    pub fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// p50, p90, p99 and p99.9, and the median cost of timing nothing.
    ///
    /// # Panics
    /// If nothing was timed.
    pub fn into_sample(mut self) -> Sample {
        let mut empty = Self::with_capacity(1000);
        (0..1000).for_each(|_| empty.time(|| ()));
        let figures = Metric::PERCENTILES.map(|(metric, q)| (metric, self.quantile(q)));
        let timer = Metric::new("timer", "ns", Better::Neither);
        Sample(figures.into()).with(timer, empty.quantile(0.5))
    }

    fn quantile(&mut self, q: f64) -> f64 {
        let rank = ((self.0.len() as f64 * q).ceil() as usize).saturating_sub(1);
        f64::from(*self.0.select_nth_unstable(rank).1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_nearest_ranks() {
        let sample = Latencies((1..=1000).rev().collect()).into_sample();
        let figures = Metric::PERCENTILES.map(|(metric, _)| sample.get(&metric).unwrap());
        assert_eq!(figures, [500.0, 900.0, 990.0, 999.0]);
    }
}
