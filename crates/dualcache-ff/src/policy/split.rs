//! How the capacity is divided between the FIFO and the clock.
//!
//! A key that comes back soon after a region evicted it says that the region is too small.

use super::Region;
use super::ghost::{Age, Ghost};

const START_PERCENT: u64 = 10;
const MIN_PERCENT: u64 = 1;
const MAX_PERCENT: u64 = 80;
/// One middling ghost in this many counts. Without them a FIFO that is far too small, and so has no
/// recent ghosts, would never grow.
const MIDDLING_PERIOD: u8 = 16;

#[derive(Default)]
pub(super) struct Split {
    pub(super) capacity: u64,
    /// The weight that the nursery and probation should have together.
    pub(super) fifo: u64,
    /// By region.
    middling: [u8; 2],
}

impl Split {
    pub(super) fn new(capacity: u64) -> Self {
        Self { capacity, fifo: percent(capacity, START_PERCENT), middling: [0; 2] }
    }

    /// Moves the division by the weight of an entry that has come back.
    pub(super) fn learn(&mut self, ghost: &Ghost, weight: u64) {
        match ghost.age {
            Age::Recent => {}
            Age::Middling => {
                let seen = &mut self.middling[ghost.region as usize];
                *seen = (*seen + 1) % MIDDLING_PERIOD;
                if *seen != 0 {
                    return;
                }
            }
            Age::Old => return,
        }
        let fifo = match ghost.region {
            Region::Probation => self.fifo.saturating_add(weight),
            Region::Clock => self.fifo.saturating_sub(weight),
        };
        let [min, max] = [MIN_PERCENT, MAX_PERCENT].map(|share| percent(self.capacity, share));
        self.fifo = fifo.clamp(min, max);
    }
}

#[inline]
pub(super) fn percent(amount: u64, percent: u64) -> u64 {
    amount / 100 * percent + amount % 100 * percent / 100
}
