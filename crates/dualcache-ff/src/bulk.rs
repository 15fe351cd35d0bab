//! Operations on every entry. They go a shard at a time, so the others stay open to writers.

use alloc::vec::Vec;

use cache_metrics::Cause;

use crate::context;
use crate::shard::{Chores, Held, Judge, Shards, Walk};
use crate::store::Store;
use crate::sync::Backoff;
use crate::upkeep::Upkeep;

/// `retain` waits for loads this many times as long as `sync` waits for a reader.
const LOAD_PATIENCE: usize = if crate::sync::MODEL { 1 } else { 10 };

/// A pass over the entries that holds no lock and no pin between its steps.
#[derive(Default)]
pub(crate) struct Cursor {
    number: usize,
    walk: Option<Walk>,
}

impl Cursor {
    /// The next entry, live or not.
    pub(crate) fn next<'a, K, V>(&mut self, shards: &'a Shards<K, V>) -> Option<Held<'a, K, V>> {
        while self.number < shards.len() {
            let mut shard = shards.lock_number(self.number);
            let walk = self.walk.get_or_insert_with(|| shard.walk());
            if let Some(slot) = walk.advance(shard.table()) {
                return Some(Held::entry(&mut shard, slot));
            }
            *self = Self { number: self.number + 1, walk: None };
        }
        None
    }
}

pub(crate) fn clear<K, V>(upkeep: &Upkeep<K, V>) {
    let (now, mut chores) = (upkeep.store.expiry.now(), Chores::default());
    for mut shard in upkeep.store.shards.each() {
        shard.claims_mut().supersede_all();
        let slots: Vec<_> = shard.table().entries().map(|(slot, _)| slot).collect();
        slots.into_iter().for_each(|slot| shard.remove(slot, now, Cause::Explicit));
        shard.tidy();
        chores |= shard.unlock();
    }
    upkeep.catch_up_fully(chores);
}

pub(crate) fn retain<K, V>(upkeep: &Upkeep<K, V>, keep: impl FnMut(&K, &V) -> bool) {
    await_loads(&upkeep.store);
    remove_unless(upkeep, keep);
}

pub(crate) fn invalidate_if<K, V>(upkeep: &Upkeep<K, V>, is_outdated: &Judge<K, V>) {
    for mut shard in upkeep.store.shards.each() {
        let loads = shard.claims_mut().loads_before(u64::MAX);
        loads.for_each(|(load, _)| load.judges.push(is_outdated.clone()));
    }
    remove_unless(upkeep, |key, value| !is_outdated(key, value));
}

/// Lets the loads that have begun store their values, for a predicate that cannot outlive its call.
/// Those that take too long, or that may need this thread in order to go on, are superseded.
fn await_loads<K, V>(store: &Store<K, V>) {
    let serials: Vec<_> = store.shards.each().map(|shard| shard.claims().next_serial()).collect();
    let (mut backoff, mut patience) = (Backoff::default(), LOAD_PATIENCE);
    for (number, serial) in serials.into_iter().enumerate() {
        loop {
            let (mut shard, mut is_pending) = (store.shards.lock_number(number), false);
            for (load, is_here) in shard.claims_mut().loads_before(serial) {
                load.is_superseded = is_here || patience == 0;
                is_pending |= !load.is_superseded;
            }
            drop(shard);
            if !is_pending {
                break;
            }
            backoff.snooze();
            if backoff.is_exhausted() {
                (backoff, patience) = (Backoff::default(), patience - 1);
            }
        }
    }
}

fn remove_unless<K, V>(upkeep: &Upkeep<K, V>, mut keep: impl FnMut(&K, &V) -> bool) {
    let (Store { shards, expiry, .. }, mut cursor) = (&upkeep.store, Cursor::default());
    // The entry to judge next, and whether it has replaced one that was rejected a moment ago.
    let mut again = None;
    while let Some((held, is_second)) = again.take().or_else(|| Some((cursor.next(shards)?, false)))
    {
        let node = held.node();
        // One that has expired goes too, since a read in progress could still renew it.
        if expiry.is_live(node, false) && context::nested(|| keep(node.key(), node.value())) {
            continue;
        }
        let now = expiry.now();
        let mut shard = shards.lock_number(cursor.number);
        match cursor.walk.as_ref().and_then(|walk| walk.current(shard.table())) {
            Some(slot) if is_second || held.slot(&shard).is_some() => {
                shard.remove(slot, now, Cause::Explicit);
                shard.tidy();
            }
            // It may be a copy that `set_time_left` has made, which must not escape.
            Some(slot) => again = Some((Held::entry(&mut shard, slot), true)),
            None => {}
        }
        shard.supersede_computes_of(node);
        let chores = shard.unlock();
        drop(held);
        upkeep.catch_up(chores);
    }
    // Such a value may have been evicted before `keep` could see it.
    shards.each().for_each(|mut shard| shard.supersede_computes_of_departed());
}
