//! Generated keys.

/// A key's one right value.
#[inline(always)]
pub(super) fn value_of(key: u64) -> u64 {
    !key
}

/// The key with the given rank in popularity. Ranks are scattered over all 64 bits.
#[inline(always)]
pub(super) fn key_of(rank: u32) -> u64 {
    u64::from(rank).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// The keys of the first `count` ranks, shuffled so that memory is not laid out by popularity.
pub(super) fn shuffled(count: usize) -> impl Iterator<Item = u64> {
    let mut ranks: Vec<_> = (0..count as u32).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut ranks);
    ranks.into_iter().map(key_of)
}

/// Endless ranks below `universe` from Zipf's law with exponent 1.
///
/// It draws from the density 1/x and rounds, then rejects the excess that rounding gives low ranks.
pub(super) fn zipf(universe: usize, seed: u64) -> impl Iterator<Item = u32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let span = (2.0 * universe as f64 + 1.0).ln();
    std::iter::repeat_with(move || {
        loop {
            let k = (0.5 * (rng.f64() * span).exp()).round().clamp(1.0, universe as f64);
            // Beyond 1,000 the excess is below one part in ten million.
            if k > 1000.0 || rng.f64() * ((k + 0.5) / (k - 0.5)).ln() <= 1.0 / k {
                return k as u32 - 1;
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zipf_draws_each_rank_in_inverse_proportion() {
        let mut counts = [0.0; 10];
        zipf(10, 1).take(300_000).for_each(|rank| counts[rank as usize] += 1.0);
        let harmonic: f64 = (1..=10).map(|k| 1.0 / f64::from(k)).sum();
        for (k, count) in (1..).zip(counts) {
            let expected = 300_000.0 / harmonic / f64::from(k);
            assert!((count / expected - 1.0_f64).abs() < 0.03, "rank {k}: {count}");
        }
    }
}
