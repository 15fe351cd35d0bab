//! The entries that are used most.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::time::Duration;

use super::cursor::Cursor;
use crate::entry::node::Place;
use crate::shard::Held;
use crate::store::Store;

/// A clone of one entry, from [`DualCacheFF::hottest`](crate::DualCacheFF::hottest).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HotEntry<K, V> {
    /// Its key.
    pub key: K,
    /// Its value.
    pub value: V,
    /// How long it will live if nothing touches it. [`Duration::MAX`] if it has no deadline, which
    /// `insert_with_ttl` takes to mean the same.
    pub time_left: Duration,
}

/// What the policy knows of an entry's use. The greater is the hotter.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
struct Score {
    /// Its latest hits, and the sketch's count of earlier ones.
    uses: u64,
    is_in_main_queue: bool,
}

pub(crate) fn hottest<K: Clone, V: Clone>(store: &Store<K, V>, most: usize) -> Vec<HotEntry<K, V>> {
    // By score and then by the order of the visit, which only tells them apart.
    let mut best = BTreeMap::<(Score, u64), _>::new();
    let mut cursor = Cursor::default();
    let mut visits = 0;
    while most > 0
        && let Some((mut shard, slot)) = cursor.advance(&store.shards)
    {
        let node = shard.table().node(slot);
        let hits = node.frequency() + u8::from(node.was_hit());
        let uses = u64::from(hits) + shard.queues().estimate(node).max(1);
        let score = Score { uses, is_in_main_queue: node.place() != Place::Small };
        let to_beat = best.first_key_value().filter(|_| best.len() == most);
        if to_beat.is_some_and(|(&(least, _), _)| score <= least) {
            continue;
        }

        let held = Held::entry(&mut shard, slot);
        drop(shard);
        let node = held.node();
        if store.expiry.is_live(node) {
            visits += 1;
            best.insert(
                (score, visits),
                (node.key().clone(), node.value().clone(), node.deadline()),
            );
        }
        if best.len() > most {
            best.pop_first();
        }
    }

    let entries = best.into_values().rev().map(|(key, value, deadline)| HotEntry {
        key,
        value,
        time_left: store.expiry.time_left(deadline),
    });
    entries.filter(|entry| !entry.time_left.is_zero()).collect()
}
