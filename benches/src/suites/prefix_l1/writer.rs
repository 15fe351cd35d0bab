//! Texts that never repeat.

use fastrand::Rng;

use super::corpus::Pool;

pub(super) const PROMPT_BYTES: usize = 8 * 1024;
pub(super) const SUFFIX_BYTES: usize = 200;

/// Writes texts that start with a serial number, and share no passage with another.
pub(super) struct Writer {
    pub(super) rng: Rng,
    serial: u64,
}

impl Writer {
    /// Writers in different `series` never write the same text.
    pub(super) fn new(series: u64) -> Self {
        Self { rng: Rng::with_seed(series), serial: series * 10_000_000 }
    }

    pub(super) fn unique(&mut self, pool: &Pool, bytes: usize) -> String {
        self.serial += 1;
        let serial = format!("{}: ", self.serial);
        let passage = pool.scrambled(&mut self.rng, bytes - serial.len());
        serial + &passage
    }

    pub(super) fn suffix(&mut self, pool: &Pool) -> String {
        self.unique(pool, SUFFIX_BYTES)
    }
}
