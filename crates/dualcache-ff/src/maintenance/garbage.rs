//! Drops the keys and values that no reader can see.
//!
//! A write drops one entry's, and takes over its node's memory, so that the allocator's per-thread
//! cache sees frees and allocations in turn. Only a surplus is dropped in batches.

use alloc::vec::Vec;
use core::mem::needs_drop;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::inner::Inner;
use crate::shard::{Caller, Local, ShardGuard};
use crate::sync::Backoff;

/// How many nodes are taken for each visit to a shard.
const BATCH: usize = 32;
/// Writers wait once readers hold back this many entries, plus an eighth of those in the cache...
const STALL_LEN: u64 = 8192;
/// ...or, with a weigher, more than the capacity and than this.
const LEAST_STALL_WEIGHT: u64 = 256;
/// They wait only for a moment once it is this many epochs' worth.
const LAGGING_EPOCHS: u64 = 8;

/// Shows `sync` that the record's holder has garbage in hand. It is made under the shard's lock.
struct Dropping<'a>(&'a Local);

impl<'a> Dropping<'a> {
    /// `None` if it has some already.
    #[inline]
    fn begin(local: &'a Local) -> Option<Self> {
        let drops = local.drops.load(Relaxed);
        if drops % 2 == 1 {
            return None;
        }
        local.drops.store(drops + 1, Relaxed);
        Some(Self(local))
    }
}

impl Drop for Dropping<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.drops.store(self.0.drops.load(Relaxed) + 1, Release);
    }
}

/// One entry's key and value, which a writer disposes of once it has unlocked.
#[must_use]
pub(crate) struct Garbage<'a, K, V> {
    inner: &'a Inner<K, V>,
    pair: Option<(K, V)>,
    _dropping: Option<Dropping<'a>>,
}

impl<'a, K, V> Garbage<'a, K, V> {
    /// It is empty if the shard has nothing unreachable, or the caller is inside a destructor.
    #[inline(always)]
    pub(crate) fn take(
        inner: &'a Inner<K, V>,
        caller: Caller<'a>,
        shard: &mut ShardGuard<'_, K, V>,
    ) -> Self {
        let epochs = &inner.shared().epochs;
        let limbo = shard.limbo();
        let mut may_take = limbo.has_unreachable(epochs);
        let mut dropping = None;
        if may_take && needs_drop::<(K, V)>() {
            let reader = epochs.readers.of(caller).filter(|_| inner.may_dispose());
            dropping = reader.and_then(|reader| Dropping::begin(&reader.local));
            may_take = dropping.is_some();
        }
        Self { inner, pair: if may_take { limbo.take(epochs) } else { None }, _dropping: dropping }
    }

    #[inline(always)]
    pub(crate) fn dispose(mut self) {
        if needs_drop::<(K, V)>() && self.pair.is_some() {
            self.inner.dispose(|| self.pair = None);
        }
    }
}

/// Which of a shard's unreachable nodes to drop.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Which {
    All,
    /// Those that writes would not soon use up.
    Surplus,
}

/// Drops one batch. Returns whether there may be more.
pub(super) fn drop_some<K, V>(
    inner: &Inner<K, V>,
    caller: Caller<'_>,
    number: usize,
    which: Which,
) -> bool {
    let epochs = &inner.shared().epochs;
    let is_due = |shard: &mut ShardGuard<'_, K, V>| match which {
        Which::All => shard.limbo().has_unreachable(epochs),
        Which::Surplus => shard.limbo().has_surplus(epochs.safe()),
    };
    let mut shard = inner.shards().lock_number(number);
    if !is_due(&mut shard) || !inner.may_dispose() {
        return false;
    }
    epochs.readers.with(caller, |reader| {
        let Some(_dropping) = Dropping::begin(&reader.local) else { return false };
        let mut pairs = Vec::new();
        let mut taken = 0;
        while taken < BATCH
            && let Some(pair) = shard.limbo().take(epochs)
        {
            taken += 1;
            if needs_drop::<(K, V)>() {
                pairs.push(pair);
            }
        }
        drop(shard);
        pairs.into_iter().for_each(|pair| inner.dispose(|| drop(pair)));
        taken == BATCH
    })
}

/// Has the shards that are `wanted` report their garbage, and makes it unreachable as far as reads
/// in progress allow. Returns their numbers, and the epoch that those reads must leave.
fn flush<K, V>(
    inner: &Inner<K, V>,
    mut wanted: impl FnMut(&mut ShardGuard<'_, K, V>) -> bool,
) -> (Vec<usize>, u64) {
    let mut numbers = Vec::new();
    for (number, mut shard) in inner.shards().each().enumerate() {
        if wanted(&mut shard) && !shard.limbo().is_empty() {
            shard.report_garbage();
            numbers.push(number);
        }
    }
    let shared = inner.shared();
    let epoch =
        if numbers.is_empty() { 0 } else { shared.epochs.flush(Caller::Thread, &shared.limits()) };
    (numbers, epoch)
}

/// A batch from each in turn, so that no shard's writers wait for long.
fn drop_all<K, V>(inner: &Inner<K, V>, mut numbers: Vec<usize>) {
    while !numbers.is_empty() {
        numbers.retain(|&number| drop_some(inner, Caller::Thread, number, Which::All));
    }
}

/// Drops all that no reader can see.
pub(crate) fn collect<K, V>(inner: &Inner<K, V>) {
    drop_all(inner, flush(inner, |_| true).0);
}

/// Like [`collect`], but leaves alone the shards whose writers are turning their garbage over.
pub(super) fn collect_from_quiet_shards<K, V>(inner: &Inner<K, V>) {
    drop_all(inner, flush(inner, |shard| !shard.is_busy()).0);
}

/// Like [`collect`], but first waits a moment for the reads that are in progress.
pub(super) fn collect_patiently<K, V>(inner: &Inner<K, V>) {
    let shared = inner.shared();
    let (numbers, epoch) = flush(inner, |_| true);
    let mut backoff = Backoff::default();
    while shared.epochs.safe() < epoch && !backoff.is_exhausted() {
        backoff.snooze();
        shared.epochs.flush(Caller::Thread, &shared.limits());
    }
    drop_all(inner, numbers);
}

/// Waits for other threads to drop the garbage that they have in hand.
pub(super) fn await_drops<K, V>(inner: &Inner<K, V>) {
    let readers = inner.store.readers();
    let mut in_hand = Vec::new();
    readers.for_each(|reader| {
        let drops = reader.local.drops.load(Acquire);
        if drops % 2 == 1 {
            in_hand.push((core::ptr::from_ref(reader), drops));
        }
    });
    let mut backoff = Backoff::default();
    while !in_hand.is_empty() {
        backoff.snooze();
        readers.for_each(|reader| {
            let drops = reader.local.drops.load(Acquire);
            in_hand.retain(|&(other, then)| !core::ptr::eq(reader, other) || drops == then);
        });
    }
}

/// How much garbage readers are holding back.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Backlog {
    Small,
    /// About as much as the cache holds. A reader that has lost its core can cause this.
    Lagging,
    /// As much as it may ever be.
    Stalled,
}

pub(crate) fn backlog<K, V>(inner: &Inner<K, V>) -> Backlog {
    let shared = inner.shared();
    let Some(held) = shared.epochs.backlog() else { return Backlog::Small };
    let budget = &shared.budget;
    let is_heavy = budget.is_weighted() && held.weight > budget.capacity().max(LEAST_STALL_WEIGHT);
    if is_heavy || held.len > STALL_LEN + inner.shards().len() / 8 {
        Backlog::Stalled
    } else if held.weight > shared.limits().epoch.times(LAGGING_EPOCHS).weight {
        Backlog::Lagging
    } else {
        Backlog::Small
    }
}
