//! One entry in memory.
//!
//! ```text
//! [refresh] [limit] [weight] [deadline] | hash, heat, marks, holds | key | value
//! ```
//!
//! The words in brackets lie before the node's address, and a node has only as many as it needs.
//! The key and the value never change: an overwrite makes a new node.
//!
//! `heat` is the only field that readers race to write. Its low two bits hold the rank and the rest
//! never change, so a lost store loses a hit and nothing else. `marks` and `holds` belong to whoever
//! holds the shard's lock. None of the three orders other memory, so loom need not see them.

use alloc::alloc::{Layout, dealloc};
use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64};

use crate::hash::ShortHash;
use crate::time::{Lifetime, Time};

pub(crate) const MAX_RANK: u8 = 3;

// The bits of `heat`. The rank is kept as its distance from the top, so that one test finds an
// entry for which a hit has nothing to do.
const CHILL: u8 = MAX_RANK;
const WORDS_SHIFT: u8 = 2;
const WORDS: u8 = 0b111 << WORDS_SHIFT;
const OWN_LIMIT: u8 = 1 << 5;
const RENEWS: u8 = 1 << 6;
const TIMED: u8 = 1 << 7;

// The bits of `marks`.
const PLACE: u8 = 0b11;
const PINNED: u8 = 1 << 2;
const WAS_HIT: u8 = 1 << 3;

/// Each is as many words before the node as its number says.
#[derive(Clone, Copy)]
enum Word {
    Deadline = 1,
    Weight,
    Limit,
    Refresh,
}

/// Where the policy has a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Fifo,
    Clock,
    /// In the table but in no queue, so that it cannot be evicted.
    Parked,
    /// No longer in the table.
    Gone,
}

#[repr(C)]
pub(crate) struct Node<K, V> {
    hash: ShortHash,
    heat: AtomicU8,
    marks: AtomicU8,
    holds: AtomicU16,
    key: K,
    value: V,
}

/// Everything in a node but its key and value.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    pub(crate) hash: ShortHash,
    pub(crate) weight: u32,
    lifetime: Lifetime,
    /// That of a node at rank 0.
    heat: u8,
}

impl Traits {
    #[inline(always)]
    pub(crate) fn deadline(&self) -> Time {
        self.lifetime.deadline
    }

    #[inline(always)]
    pub(crate) fn new(hash: ShortHash, weight: u32, lifetime: Lifetime) -> Self {
        let Lifetime { deadline, limit, refresh, is_own } = lifetime;
        let (timed, renews) = (deadline != Time::NEVER, limit != deadline);
        let words = if refresh != Time::NEVER {
            Word::Refresh as u8
        } else if renews && limit != Time::NEVER {
            Word::Limit as u8
        } else if weight != 1 {
            Word::Weight as u8
        } else {
            u8::from(timed)
        };
        let flags = (u8::from(timed) * TIMED) | (u8::from(renews) * RENEWS);
        let heat = CHILL | (words << WORDS_SHIFT) | flags | (u8::from(is_own) * OWN_LIMIT);
        Self { hash, weight, lifetime, heat }
    }
}

/// The allocation for a node with this heat, and the node's offset in it.
#[inline]
fn layout<K, V>(heat: u8) -> (Layout, usize) {
    let words = Layout::array::<AtomicU64>(usize::from((heat & WORDS) >> WORDS_SHIFT));
    let whole = words.and_then(|words| words.extend(Layout::new::<Node<K, V>>()));
    let (layout, offset) = whole.expect("the key and the value fit in memory");
    (layout.pad_to_align(), offset)
}

/// A node that stays allocated for `'a`.
pub(crate) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<K, V> Clone for NodeRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for NodeRef<'_, K, V> {}

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// `node` is null or came from [`as_ptr`](Self::as_ptr), and is not freed or reused during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn new(node: *mut Node<K, V>) -> Option<Self> {
        Some(Self(NonNull::new(node)?, PhantomData))
    }

    #[inline(always)]
    pub(crate) fn as_ptr(self) -> *mut Node<K, V> {
        self.0.as_ptr()
    }

    #[inline(always)]
    fn get(self) -> &'a Node<K, V> {
        // SAFETY: the node lasts for `'a`, and only its atomics change.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn key(self) -> &'a K {
        &self.get().key
    }

    #[inline(always)]
    pub(crate) fn value(self) -> &'a V {
        &self.get().value
    }

    #[inline(always)]
    pub(crate) fn hash(self) -> ShortHash {
        self.get().hash
    }

    #[inline(always)]
    fn heat(self) -> u8 {
        self.get().heat.load(Relaxed)
    }

    #[inline(always)]
    fn word(self, word: Word) -> Option<&'a AtomicU64> {
        // SAFETY: the node has this many words before it, aligned, in the same allocation.
        let word_ref = || unsafe { self.0.cast::<AtomicU64>().sub(word as usize).as_ref() };
        (self.heat() & WORDS >= (word as u8) << WORDS_SHIFT).then(word_ref)
    }

    #[inline(always)]
    fn time(self, word: Word) -> Time {
        self.word(word).map_or(Time::NEVER, |word| Time(word.load(Relaxed)))
    }

    #[inline]
    pub(crate) fn weight(self) -> u64 {
        self.word(Word::Weight).map_or(1, |word| word.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn deadline(self) -> Time {
        self.time(Word::Deadline)
    }

    /// Whether reads move the deadline.
    #[inline(always)]
    pub(crate) fn renews(self) -> bool {
        self.heat() & RENEWS != 0
    }

    pub(crate) fn limit(self) -> Time {
        self.time(if self.renews() { Word::Limit } else { Word::Deadline })
    }

    /// The limit, if the user gave it to this one entry.
    pub(crate) fn own_limit(self) -> Option<Time> {
        (self.heat() & OWN_LIMIT != 0).then(|| self.limit())
    }

    pub(crate) fn renew(self, deadline: Time) {
        self.word(Word::Deadline).inspect(|word| word.store(deadline.0, Relaxed));
    }

    #[inline]
    pub(crate) fn refresh(self) -> Time {
        self.time(Word::Refresh)
    }

    pub(crate) fn put_off_refresh(self, until: Time) {
        self.word(Word::Refresh).inspect(|word| word.store(until.0, Relaxed));
    }

    /// Counts a hit unless the entry has expired. If it has a deadline, `is_far` is asked of one that
    /// reads do not move, and `is_live` unless that settles it.
    #[inline(always)]
    pub(crate) fn hit(
        self,
        is_far: impl FnOnce(Time) -> bool,
        is_live: impl FnOnce() -> bool,
    ) -> bool {
        let heat = self.heat();
        if heat & (CHILL | TIMED) == 0 {
            return true;
        }
        if heat & TIMED != 0 {
            // SAFETY: a timed node has its deadline in the word before it.
            let deadline =
                Time(unsafe { self.0.cast::<AtomicU64>().sub(1).as_ref() }.load(Relaxed));
            if (heat & RENEWS != 0 || !is_far(deadline)) && !is_live() {
                return false;
            }
        }
        if heat & CHILL != 0 {
            self.get().heat.store(heat - 1, Relaxed);
        }
        true
    }

    #[inline]
    pub(crate) fn rank(self) -> u8 {
        MAX_RANK - (self.heat() & CHILL)
    }

    #[inline]
    pub(crate) fn set_rank(self, rank: u8) {
        self.get().heat.store((self.heat() & !CHILL) | (MAX_RANK - rank.min(MAX_RANK)), Relaxed);
    }

    #[inline]
    fn marks(self) -> u8 {
        self.get().marks.load(Relaxed)
    }

    #[inline]
    fn mark(self, field: u8, bits: u8) {
        self.get().marks.store((self.marks() & !field) | bits, Relaxed);
    }

    #[inline]
    pub(crate) fn place(self) -> Place {
        match self.marks() & PLACE {
            0 => Place::Fifo,
            1 => Place::Clock,
            2 => Place::Parked,
            _ => Place::Gone,
        }
    }

    #[inline]
    pub(crate) fn set_place(self, place: Place) {
        debug_assert_ne!(place, Place::Gone, "only `Retired::unless_held` says so");
        self.mark(PLACE, place as u8);
    }

    #[inline]
    pub(crate) fn is_pinned(self) -> bool {
        self.marks() & PINNED != 0
    }

    pub(crate) fn set_pinned(self, pinned: bool) {
        self.mark(PINNED, u8::from(pinned) * PINNED);
    }

    /// Whether it has had hits that its rank no longer shows.
    pub(crate) fn was_hit(self) -> bool {
        self.marks() & WAS_HIT != 0
    }

    /// Hits earn an entry its next place, and no more.
    #[inline(always)]
    pub(crate) fn start_afresh(self, place: Place) {
        let heat = self.heat();
        self.mark(PLACE | WAS_HIT, place as u8 | (u8::from(heat & CHILL != CHILL) * WAS_HIT));
        self.get().heat.store(heat | CHILL, Relaxed);
    }

    /// Takes the place, the pin and the rank of the node that this one replaces.
    #[inline]
    pub(crate) fn inherit(self, old: Self, hits: u8) {
        self.get().marks.store(old.marks(), Relaxed);
        let chill = (old.heat() & CHILL).saturating_sub(hits);
        self.get().heat.store((self.heat() & !CHILL) | chill, Relaxed);
    }

    /// # Safety
    /// The caller has the lock of the node's shard, and the node is not in limbo.
    pub(crate) unsafe fn hold(self) -> Hold<K, V> {
        let holds = &self.get().holds;
        let more = holds.load(Relaxed).checked_add(1);
        holds.store(more.expect("at most 65,535 calls use one entry at once"), Relaxed);
        Hold(self.0)
    }
}

/// Keeps one node out of limbo until it is released, and holds no other garbage back.
pub(crate) struct Hold<K, V>(NonNull<Node<K, V>>);

impl<K, V> Hold<K, V> {
    /// # Safety
    /// The node's shard has not been dropped, and outlasts the borrow.
    pub(crate) unsafe fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }

    /// Gives the node back if it has left the table and this was its last hold.
    ///
    /// # Safety
    /// The caller has the lock of the node's shard.
    pub(crate) unsafe fn release(self) -> Option<Retired<K, V>> {
        let node = NodeRef(self.0, PhantomData);
        let holds = node.get().holds.load(Relaxed) - 1;
        node.get().holds.store(holds, Relaxed);
        (holds == 0 && node.place() == Place::Gone).then_some(Retired(self.0))
    }
}

/// The one right to free a node that is in no table. Dropping it leaks the node.
pub(crate) struct Retired<K, V>(NonNull<Node<K, V>>);

impl<K, V> Retired<K, V> {
    /// Whether nodes are small and own nothing. Their memory is then their shard's to reuse and free.
    pub(crate) const IS_PLAIN: bool =
        !core::mem::needs_drop::<Node<K, V>>() && size_of::<Node<K, V>>() <= 128;

    /// Makes a node, in the memory of `spare` if that has the right size. Otherwise `allocate` gets
    /// the layout and the spare, and must use the global allocator unless nodes are plain.
    ///
    /// # Safety
    /// No reader can see `spare`, and it is plain. `allocate` gives unused memory of that layout.
    #[inline(always)]
    pub(crate) unsafe fn new(
        traits: &Traits,
        key: K,
        value: V,
        spare: Option<Self>,
        allocate: impl FnOnce(Layout, Option<Self>) -> NonNull<u8>,
    ) -> Self {
        let heat = traits.heat;
        let node = match spare {
            Some(spare) if (spare.node().heat() ^ heat) & WORDS == 0 => spare.0,
            other => {
                let (layout, offset) = layout::<K, V>(heat);
                // SAFETY: the offset is inside the allocation.
                unsafe { allocate(layout, other).add(offset).cast() }
            }
        };
        let (hash, marks, holds) =
            (traits.hash, AtomicU8::new(Place::Fifo as u8), AtomicU16::new(0));
        // SAFETY: the memory is ours, and has the layout for this heat.
        unsafe { node.write(Node { hash, heat: AtomicU8::new(heat), marks, holds, key, value }) };
        if heat & WORDS != 0 {
            let Lifetime { deadline, limit, refresh, .. } = traits.lifetime;
            let words = [deadline.0, traits.weight.into(), limit.0, refresh.0];
            for (before, word) in (1..=usize::from((heat & WORDS) >> WORDS_SHIFT)).zip(words) {
                // SAFETY: the layout has room for this many words before the node.
                unsafe { node.cast::<AtomicU64>().sub(before).write(AtomicU64::new(word)) };
            }
        }
        Self(node)
    }

    /// The node's allocation.
    pub(crate) fn memory(&self) -> (NonNull<u8>, Layout) {
        let (layout, offset) = layout::<K, V>(self.node().heat());
        // SAFETY: this is how `new` placed it.
        (unsafe { self.0.cast::<u8>().sub(offset) }, layout)
    }

    /// # Safety
    /// The caller has just taken `node` out of the table that owned it.
    #[inline]
    pub(crate) unsafe fn from_table(node: NodeRef<'_, K, V>) -> Self {
        Self(node.0)
    }

    #[inline]
    pub(crate) fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }

    /// Leaves a node that has holds to the last of them.
    #[inline]
    pub(crate) fn unless_held(self) -> Option<Self> {
        if self.node().get().holds.load(Relaxed) == 0 {
            return Some(self);
        }
        self.node().mark(PLACE, Place::Gone as u8);
        None
    }

    /// Drops the key and the value. The memory is freed even if that panics, unless it is plain.
    ///
    /// # Safety
    /// No reader can see the node, and it has no hold.
    pub(crate) unsafe fn free(self) {
        if Self::IS_PLAIN {
            return;
        }
        let (start, layout) = self.memory();
        // SAFETY: a node that is not plain is the global allocator's.
        let _memory = crate::sync::OnDrop(|| unsafe { dealloc(start.as_ptr(), layout) });
        // SAFETY: nobody else uses the node, and this token is its only one.
        unsafe { self.0.drop_in_place() };
    }
}

// SAFETY: any thread may read the key and the value, and any may drop them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Retired<K, V> {}
// SAFETY: as for `Retired`.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Hold<K, V> {}
