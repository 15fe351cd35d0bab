//! A pass over the entries that holds no lock and is in no read between its steps.

use crate::shard::{Held, ShardGuard, Shards, Walk};
use crate::table::Slot;

#[derive(Default)]
pub(crate) struct Cursor {
    number: usize,
    walk: Option<Walk>,
}

impl Cursor {
    /// The next entry, live or not, with its shard locked.
    pub(super) fn advance<'a, K, V>(
        &mut self,
        shards: &'a Shards<K, V>,
    ) -> Option<(ShardGuard<'a, K, V>, Slot)> {
        while self.number < shards.count() {
            let mut shard = shards.lock_number(self.number);
            let walk = self.walk.get_or_insert_with(|| shard.walk());
            if let Some(slot) = walk.advance(shard.table()) {
                return Some((shard, slot));
            }
            *self = Self { number: self.number + 1, walk: None };
        }
        None
    }

    /// The next entry, live or not.
    pub(crate) fn next<'a, K, V>(&mut self, shards: &'a Shards<K, V>) -> Option<Held<'a, K, V>> {
        self.advance(shards).map(|(mut shard, slot)| Held::entry(&mut shard, slot))
    }

    /// The shard that it has come to, and the slot of its entry if that is still there.
    pub(super) fn current<'a, K, V>(
        &self,
        shards: &'a Shards<K, V>,
    ) -> (ShardGuard<'a, K, V>, Option<Slot>) {
        let shard = shards.lock_number(self.number);
        let slot = self.walk.as_ref().and_then(|walk| walk.current(shard.table()));
        (shard, slot)
    }
}
