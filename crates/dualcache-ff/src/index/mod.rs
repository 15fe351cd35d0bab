//! Where entries are found: the tiers, and a main table split into shards.
//!
//! Readers take no lock; a [`Pin`] keeps what they find allocated. A writer locks one shard, changes
//! it, and notes the change in that shard's journal, so the journal has each key's writes in order.
//!
//! A shard is resized by building a new table and swapping one pointer. A reader still in the old
//! table began before the swap, and finds what was current at the swap or earlier in its own read.

mod journal;
mod retired;
mod shard;
mod table;
mod tags;
mod tiers;

use alloc::boxed::Box;
use core::marker::PhantomData;
use core::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_utils::CachePadded;

pub(crate) use self::journal::{Backlog, Change};
pub(crate) use self::retired::{Retired, RetiredTable};
use self::shard::ShardState;
pub(crate) use self::shard::{Found, Shard};
pub(crate) use self::table::Glance;
use self::table::{Table, shard_of};
pub(crate) use self::tiers::{Tier, Tiers};
use crate::arena::{Directory, Handle};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::node::NodeRef;
use crate::reclaim::Pin;
use crate::signal::Signal;
use crate::sync::{AtomicPtr, AtomicU64, Mutex};

/// One for each bit of `Index::dirty`.
pub(crate) const MAX_SHARDS: usize = 64;

type Lock<K, V> = CachePadded<Mutex<ShardState<K, V>>>;

pub(crate) struct Index<K, V> {
    /// Apart from the locks, so that writes leave the readers' cache lines alone.
    tables: [AtomicPtr<Table>; MAX_SHARDS],
    /// One less than the number of shards, which is a power of two.
    shard_mask: usize,
    shards: Box<[Lock<K, V>]>,
    pub(crate) tiers: Tiers<K, V>,
    arena: Directory,
    /// The shards whose journals may not be empty.
    dirty: CachePadded<AtomicU64>,
    /// Raised whenever a shard becomes dirty.
    pub(crate) signal: CachePadded<Signal>,
    /// Keys and values are both shared among threads and dropped by any of them, as in an `Arc`.
    entries: PhantomData<alloc::sync::Arc<(K, V)>>,
}

impl<K, V> Index<K, V> {
    pub(crate) fn new(shards: usize, tier_slots: [usize; 2]) -> Self {
        assert!(shards.is_power_of_two() && shards <= MAX_SHARDS);
        let table = |shard| match shard < shards {
            true => Box::into_raw(Table::new(1)),
            false => core::ptr::null_mut(),
        };
        Self {
            tables: core::array::from_fn(|shard| AtomicPtr::new(table(shard))),
            shards: (0..shards).map(|n| CachePadded::new(Mutex::new(ShardState::new(n)))).collect(),
            shard_mask: shards - 1,
            arena: Directory::default(),
            tiers: Tiers::new(tier_slots),
            dirty: CachePadded::new(AtomicU64::new(0)),
            signal: CachePadded::default(),
            entries: PhantomData,
        }
    }

    pub(crate) fn shards(&self) -> usize {
        self.shards.len()
    }

    /// The shard that gave out `id`.
    pub(crate) fn shard_of(&self, id: Id) -> usize {
        id.index() & self.shard_mask
    }

    /// Searches the main table. Here and below, `pin` must be this cache's.
    #[inline(always)]
    pub(crate) fn find<'a>(
        &'a self,
        pin: &'a Pin<'_>,
        hash: KeyHash,
        mut wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<NodeRef<'a, K, V>> {
        self.table(pin, hash).find(hash, |_, handle| {
            // SAFETY: a node that is unlinked after the pin was taken is kept until it is dropped.
            Some(unsafe { self.node(handle) }).filter(|&node| wanted(node))
        })
    }

    /// The first step of `find`, which settles most searches.
    #[inline(always)]
    pub(crate) fn glance<'a>(
        &'a self,
        pin: &'a Pin<'_>,
        hash: KeyHash,
    ) -> Glance<NodeRef<'a, K, V>> {
        match self.table(pin, hash).glance(hash) {
            // SAFETY: as in `find`.
            Glance::Candidate(handle) => Glance::Candidate(unsafe { self.node(handle) }),
            Glance::Absent => Glance::Absent,
            Glance::Unclear => Glance::Unclear,
        }
    }

    /// # Safety
    /// The handle names a node of this index that is not freed during `'a`.
    #[inline(always)]
    unsafe fn node<'a>(&self, handle: Handle) -> NodeRef<'a, K, V> {
        // SAFETY: the caller's promise.
        unsafe { NodeRef::new(self.arena.address(handle)) }
    }

    #[inline(always)]
    fn table<'a>(&'a self, _pin: &'a Pin<'_>, hash: KeyHash) -> &'a Table {
        // SAFETY: each shard has a table, and the pin keeps one that is replaced.
        unsafe { &*self.tables.get_unchecked(shard_of(hash, self.shard_mask)).load(Acquire) }
    }

    /// Searches T1 and then T2.
    #[inline]
    pub(crate) fn find_hot<'a>(
        &'a self,
        _pin: &'a Pin<'_>,
        hash: KeyHash,
        mut wanted: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(Tier, NodeRef<'a, K, V>)> {
        Tier::ALL.into_iter().find_map(|tier| {
            // SAFETY: as in `find`.
            let node = unsafe { self.tiers.get(tier, hash) }?;
            (node.hash() == hash && wanted(node)).then_some((tier, node))
        })
    }

    /// Locks the shard that holds the keys with this hash.
    #[inline]
    pub(crate) fn lock(&self, hash: KeyHash) -> Shard<'_, K, V> {
        self.lock_shard(shard_of(hash, self.shard_mask))
    }

    #[inline]
    pub(crate) fn lock_shard(&self, number: usize) -> Shard<'_, K, V> {
        Shard::new(self, number, self.shards[number].lock())
    }

    /// The shards with changes to collect. The caller must take the journal of each.
    pub(crate) fn take_dirty(&self) -> impl Iterator<Item = usize> + use<K, V> {
        let mut mask = self.dirty.swap(0, AcqRel);
        core::iter::from_fn(move || {
            let shard = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
            mask &= mask - 1;
            Some(shard)
        })
    }

    fn mark_dirty(&self, shard: usize) {
        self.dirty.fetch_or(1 << shard, AcqRel);
        self.signal.raise();
    }
}
