//! How a shard is divided between the small queue and the main one.
//!
//! A key that comes back soon after a region evicted it says that the region is too small.

const START_PERCENT: u64 = 10;
/// Under `Policy::Recency` it does not move.
const RECENCY_PERCENT: u64 = 55;
const MIN_PERCENT: u64 = 1;
const MAX_PERCENT: u64 = 80;
/// One middling ghost in this many counts. Without them a small queue that is far too short, and so has no
/// recent ghosts, would never grow.
const MIDDLING_PERIOD: u8 = 16;

/// The two parts of a shard that compete for its room.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Region {
    Small,
    Main,
}

/// What is remembered of an evicted key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Ghost {
    pub(super) region: Region,
    pub(super) age: Age,
}

/// How many entries the ghost's region has evicted since, against the number that the shard holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Age {
    /// About a tenth at most, so a slightly larger region would have kept it.
    Recent,
    /// Fewer, so a much larger region might have.
    Middling,
    Old,
}

#[derive(Default)]
pub(super) struct Split {
    /// The weight that the small queue should have.
    pub(super) small: u64,
    /// By region.
    middling: [u8; 2],
}

impl Split {
    /// For a shard that holds `total` weight.
    #[inline]
    pub(super) fn new(total: u64) -> Self {
        Self { small: percent(total, START_PERCENT), middling: [0; 2] }
    }

    #[inline]
    pub(super) fn for_recency(total: u64) -> Self {
        Self { small: percent(total, RECENCY_PERCENT), middling: [0; 2] }
    }

    /// Moves the division by the weight of an entry that has come back.
    #[inline]
    pub(super) fn learn(&mut self, ghost: Ghost, weight: u64, total: u64) {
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
        let small = match ghost.region {
            Region::Small => self.small.saturating_add(weight),
            Region::Main => self.small.saturating_sub(weight),
        };
        self.small = small.clamp(percent(total, MIN_PERCENT), percent(total, MAX_PERCENT));
    }
}

#[inline]
fn percent(amount: u64, percent: u64) -> u64 {
    amount.saturating_mul(percent) / 100
}
