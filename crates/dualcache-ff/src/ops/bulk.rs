//! Removals of many entries. They go a shard at a time, and let writers in between their steps.

use alloc::vec::Vec;

use cache_metrics::Cause;

use super::cursor::Cursor;
use super::session::{Session, end_of_old_value};
use crate::entry::time::Time;
use crate::maintenance::assist::assist;
use crate::maintenance::{Inner, daemon, delivery, garbage};
use crate::shard::{Caller, Claim, Delivery, Held, Judge, Kind, Shards};
use crate::sync::{Backoff, MODEL, context};

/// `retain` waits for loads this many times as long as `sync` waits for a reader.
const LOAD_PATIENCE: usize = if MODEL { 1 } else { 10 };
/// The entries that `clear` removes for each visit to a shard, when each needs an eviction event.
const CLEAR_STEP: usize = 128;

pub(crate) fn set_capacity<K, V>(inner: &Inner<K, V>, capacity: u64) {
    inner.shared().budget.set_capacity(capacity);
    // Also so that no write that read the old capacity is still to come.
    inner.shards().collect_credit();
    if inner.shared().budget.excess(0) > 0 {
        daemon::trim(inner, u64::MAX);
        finish(inner);
    }
}

pub(crate) fn clear<K, V>(inner: &Inner<K, V>) {
    let has_listener = inner.shared().delivery != Delivery::None;
    let now = inner.store.expiry.now();
    for number in 0..inner.shards().count() {
        let mut shard = inner.shards().lock_number(number);
        // So that those count as expired.
        while !has_listener && shard.expire(now, || false) {
            drop(shard);
            shard = inner.shards().lock_number(number);
        }
        shard.claims_mut().iter_mut().for_each(|claim| claim.is_superseded = true);
        if has_listener {
            drop(shard);
            remove_one_by_one(inner, number, now);
        } else {
            shard.clear();
        }
    }
    if has_listener {
        supersede_computes_of_departed(inner.shards());
    }
    end_of_old_value();
    finish(inner);
}

fn remove_one_by_one<K, V>(inner: &Inner<K, V>, number: usize, now: Time) {
    let walk = inner.shards().lock_number(number).walk();
    loop {
        let mut shard = inner.shards().lock_number(number);
        for _ in 0..CLEAR_STEP {
            let Some(slot) = walk.advance(shard.table()) else { return };
            // A compute may have been shown it since the last step.
            let node = shard.table().node(slot);
            let hash = node.hash();
            let id = node.id();
            shard.claims_mut().supersede_computes_of(hash, id);
            shard.remove(slot, now, Cause::Explicit);
        }
        drop(shard);
        assist(inner, Caller::Thread);
    }
}

/// After many removals, which no later write can be counted on to clear up.
fn finish<K, V>(inner: &Inner<K, V>) {
    if inner.settings.is_headless {
        if !inner.shared().pending.is_empty() {
            delivery::deliver_all(inner);
            garbage::collect(inner);
        }
    } else {
        inner.listener.wake();
        inner.shared().signal.hurry();
    }
}

pub(crate) fn retain<K, V>(inner: &Inner<K, V>, keep: impl FnMut(&K, &V) -> bool) {
    await_claims(inner.shards());
    remove_unless(inner, keep);
}

pub(crate) fn invalidate_if<K, V>(inner: &Inner<K, V>, is_outdated: &Judge<K, V>) {
    for mut shard in inner.shards().each() {
        for claim in shard.claims_mut().iter_mut().filter(|claim| is_to_be_judged(claim)) {
            claim.judges.push(is_outdated.clone());
        }
    }
    remove_unless(inner, |key, value| !is_outdated(key, value));
}

/// A `compute` whose own closure calls the predicate would otherwise run again for ever.
fn is_to_be_judged<K, V>(claim: &Claim<K, V>) -> bool {
    let is_own_rerun = claim.kind == Kind::Rewatch && claim.is_here();
    !claim.is_superseded && !is_own_rerun
}

/// Lets the loads and computes that have begun store their values, for a predicate that cannot
/// outlive its call. Those that take too long are superseded.
///
/// So are those that may need this thread in order to go on, unless they have been shown a value,
/// which the predicate judges instead.
fn await_claims<K, V>(shards: &Shards<K, V>) {
    let serials: Vec<_> = shards.each().map(|shard| shard.claims().next_serial()).collect();
    let mut backoff = Backoff::default();
    let mut patience = LOAD_PATIENCE;
    for (number, serial) in serials.into_iter().enumerate() {
        loop {
            let mut shard = shards.lock_number(number);
            let mut is_pending = false;
            let earlier = shard.claims_mut().iter_mut().filter(|claim| claim.serial < serial);
            for claim in earlier.filter(|claim| is_to_be_judged(claim)) {
                if claim.is_here() {
                    claim.is_superseded = claim.seen.is_none();
                } else if patience == 0 {
                    claim.is_superseded = true;
                } else {
                    is_pending = true;
                }
            }
            drop(shard);
            if !is_pending {
                break;
            }
            backoff.snooze();
            if backoff.is_exhausted() {
                backoff = Backoff::default();
                patience -= 1;
            }
        }
    }
}

fn remove_unless<K, V>(inner: &Inner<K, V>, mut keep: impl FnMut(&K, &V) -> bool) {
    let expiry = &inner.store.expiry;
    // One that has expired goes too, since a read in progress could still renew it.
    let mut is_kept = |held: &Held<'_, K, V>| {
        let node = held.node();
        expiry.is_live(node) && context::nested(|| keep(node.key(), node.value()))
    };
    let mut cursor = Cursor::default();
    while let Some(held) = cursor.next(inner.shards()) {
        if is_kept(&held) {
            continue;
        }
        // What has replaced it may be a copy that `set_time_left` has made, which must not escape.
        if let Some(successor) = remove_current(inner, &cursor, held, false)
            && !is_kept(&successor)
        {
            remove_current(inner, &cursor, successor, true);
        }
        assist(inner, Caller::Thread);
    }
    supersede_computes_of_departed(inner.shards());
}

/// Removes the cursor's entry if it is still `rejected`, or in any case if `even_if_replaced`.
/// Otherwise it returns what has replaced that.
fn remove_current<'a, K, V>(
    inner: &'a Inner<K, V>,
    cursor: &Cursor,
    rejected: Held<'a, K, V>,
    even_if_replaced: bool,
) -> Option<Held<'a, K, V>> {
    let now = inner.store.expiry.now();
    let (mut shard, slot) = cursor.current(inner.shards());
    shard.claims_mut().supersede_computes_of(rejected.node().hash(), rejected.node().id());
    let slot = slot?;
    if !even_if_replaced && rejected.slot(&shard).is_none() {
        return Some(Held::entry(&mut shard, slot));
    }
    let session = Session { inner, caller: Caller::Thread };
    session.commit_removal(shard, slot, now, Cause::Explicit).dispose();
    None
}

/// The value that a compute has been shown may have been evicted before a predicate could see it.
fn supersede_computes_of_departed<K, V>(shards: &Shards<K, V>) {
    for mut shard in shards.each() {
        let seen = |claim: &mut Claim<K, V>| Some((claim.hash(), claim.seen?));
        let seen: Vec<_> = shard.claims_mut().iter_mut().filter_map(seen).collect();
        for (hash, node) in seen {
            if shard.find_node(hash, node).is_none() {
                shard.claims_mut().supersede_computes_of(hash, node);
            }
        }
    }
}
