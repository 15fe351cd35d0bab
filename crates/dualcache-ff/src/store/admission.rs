//! Decides whether a loaded or offered value is worth the many entries that it would evict.
//!
//! Entries that have never had a hit are worth nothing. Each of the others is worth one request,
//! plus the hits that they go on having. A heavy value is worth the requests that have been refused.

use crate::entry::hash::ShortHash;
use crate::shard::Shards;

/// A value that displaces fewer entries in use than this is always stored.
pub(super) const MANY: u64 = 8;
const SAMPLES: usize = 256;
/// A key that was refused lately counts as this many requests, since it is likely to come again.
const REPEAT: f64 = 32.0;

#[derive(Default)]
pub(super) struct Admission {
    /// Refused requests, less the hits that refusing them has saved.
    demand: f64,
    hits: u64,
    refused: [ShortHash; 16],
}

/// What making room for a value would cost.
pub(super) struct Cost {
    /// Entries that have had a hit.
    lost: f64,
    /// Their share of all such entries.
    share: f64,
    /// The cache's hits so far.
    hits: u64,
}

impl Cost {
    /// `None` if it is too little to matter.
    pub(super) fn of<K, V>(shards: &Shards<K, V>, weight: u64) -> Option<Self> {
        let total = shards.weight() as f64;
        let len = shards.len() as f64;
        let excess = total + weight as f64 - shards.shared.budget.capacity() as f64;
        if excess * len <= MANY as f64 * total {
            return None;
        }
        let mut idle_weight = 0.0;
        let mut used_weight = 0.0;
        let mut used = 0.0;
        for mut shard in shards.each() {
            shard.sample(SAMPLES / shards.count(), |node| {
                if node.frequency() > 0 || node.was_hit() {
                    used_weight += node.weight() as f64;
                    used += 1.0;
                } else {
                    idle_weight += node.weight() as f64;
                }
            });
        }
        if used == 0.0 {
            return None;
        }
        let scale = total / (idle_weight + used_weight);
        let share = (excess / scale - idle_weight) / used_weight;
        let lost = share * used * scale;
        let mut hits = 0;
        shards.shared.epochs.readers.for_each(|reader| hits += reader.local.hits.get());
        (lost >= MANY as f64).then_some(Self { lost, share, hits })
    }
}

impl Admission {
    pub(super) fn admits(&mut self, hash: ShortHash, cost: &Cost) -> bool {
        let saved = cost.hits.saturating_sub(self.hits) as f64 * cost.share;
        let index = hash.index(self.refused.len());
        let last = core::mem::replace(&mut self.refused[index], hash);
        self.demand = (self.demand - saved).max(0.0) + if last == hash { REPEAT } else { 1.0 };
        self.hits = cost.hits;
        let admits = self.demand > cost.lost;
        if admits {
            self.demand = 0.0;
        }
        admits
    }
}
