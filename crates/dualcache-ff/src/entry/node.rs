//! One entry in memory.
//!
//! ```text
//! [refresh] [limit] [weight] [deadline] | hash, flags, marks, holds | key | value
//! ```
//!
//! The words in brackets lie before the node's address, and a node has only as many as it needs.
//! The key and the value never change: an overwrite makes a new node.
//!
//! `flags` is the only part of the header that readers race to write. Two of its bits hold the
//! frequency and the rest never change, so a lost store loses a hit and nothing else. `marks` and
//! `holds` belong to whoever holds the shard's lock. None of the three orders other memory, so loom
//! need not see them.

use alloc::alloc::Layout;
use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64};

use super::chunks::Block;
use super::hash::{KeyHash, ShortHash};
use super::simd::prefetch_owned;
use super::time::{Lifetime, Time};

pub(crate) const MAX_FREQUENCY: u8 = 3;
pub(super) const MOST_WORDS: usize = Word::Refresh as usize;

// The bits of `flags`. With the top three set, a hit has nothing to do.
const WORDS: u8 = 0b111;
const OWN_LIMIT: u8 = 1 << 3;
const RENEWS: u8 = 1 << 4;
const FREQUENCY_SHIFT: u8 = 5;
const FREQUENCY: u8 = MAX_FREQUENCY << FREQUENCY_SHIFT;
const NO_DEADLINE: u8 = 1 << 7;

// The bits of `marks`.
const PLACE: u8 = 0b11;
const PINNED: u8 = 1 << 2;
const WAS_HIT: u8 = 1 << 3;
const BLOCK_SHIFT: u8 = 4;
/// The number of the node's block in its chunk.
const BLOCK: u8 = 0b1111 << BLOCK_SHIFT;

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
    Small,
    Main,
    /// In the table but in no queue, so that it cannot be evicted.
    Parked,
    /// No longer in the table.
    Gone,
}

#[repr(C)]
pub(crate) struct Node<K, V> {
    hash: ShortHash,
    flags: AtomicU8,
    marks: AtomicU8,
    holds: AtomicU16,
    key: K,
    value: V,
}

/// Everything about a new node but its key and value. It is worked out before any lock is taken,
/// since it comes from the user's weigher and clock.
#[derive(Clone, Copy)]
pub(crate) struct NodeMeta {
    pub(crate) hash: KeyHash,
    /// The time of the write, or [`Time::START`] if no entry has had a deadline.
    pub(crate) now: Time,
    lifetime: Lifetime,
    weight: u32,
    flags: u8,
}

impl NodeMeta {
    #[inline]
    pub(crate) fn new(hash: KeyHash, weight: u32, now: Time, lifetime: Lifetime) -> Self {
        debug_assert!(weight > 0 && lifetime.deadline <= lifetime.limit);
        let is_timed = lifetime.deadline != Time::NEVER;
        let renews = lifetime.limit != lifetime.deadline;
        let words = if lifetime.refresh != Time::NEVER {
            Word::Refresh as u8
        } else if renews && lifetime.limit != Time::NEVER {
            Word::Limit as u8
        } else if weight != 1 {
            Word::Weight as u8
        } else {
            u8::from(is_timed)
        };
        let mut flags = words;
        flags |= u8::from(!is_timed) * NO_DEADLINE;
        flags |= u8::from(renews) * RENEWS;
        flags |= u8::from(lifetime.is_own) * OWN_LIMIT;
        Self { hash, now, lifetime, weight, flags }
    }

    #[inline]
    pub(crate) fn weight(&self) -> u64 {
        self.weight.into()
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Time {
        self.lifetime.deadline
    }

    #[inline]
    pub(crate) fn is_expired(&self) -> bool {
        self.deadline() <= self.now
    }

    #[inline]
    pub(super) fn words(&self) -> usize {
        words_in(self.flags)
    }
}

#[inline]
fn words_in(flags: u8) -> usize {
    usize::from(flags & WORDS)
}

/// The block for a node with so many words before it, and the node's offset in that block.
#[inline]
pub(super) const fn layout<K, V>(words: usize) -> (Layout, usize) {
    let align = Layout::new::<(AtomicU64, Node<K, V>)>().align();
    let offset = (words * size_of::<AtomicU64>()).next_multiple_of(align);
    match Layout::from_size_align(offset + size_of::<Node<K, V>>(), align) {
        Ok(block) => (block.pad_to_align(), offset),
        Err(_) => panic!("a key and a value fit in memory"),
    }
}

/// Where a node lies in its block, or is to.
pub(super) struct Site<K, V> {
    node: NonNull<Node<K, V>>,
    /// The block's number, in its place among the marks.
    marks: u8,
}

impl<K, V> Site<K, V> {
    /// `block` has the [`layout`] for so many words.
    pub(super) fn in_block(block: Block, words: usize) -> Self {
        let node = block.start.map_addr(|start| start.saturating_add(layout::<K, V>(words).1));
        Self { node: node.cast(), marks: block.number << BLOCK_SHIFT }
    }

    pub(super) fn block(self, words: usize) -> Block {
        let start = self.node.as_ptr().cast::<u8>().wrapping_sub(layout::<K, V>(words).1);
        Block {
            start: NonNull::new(start).expect("a block is not null"),
            number: self.marks >> BLOCK_SHIFT,
        }
    }
}

/// Tells one node from the others that exist at the same time, without keeping it allocated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NodeId(core::num::NonZero<usize>);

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
    pub(crate) unsafe fn new(node: *mut Node<K, V>) -> Option<Self> {
        Some(Self(NonNull::new(node)?, PhantomData))
    }

    pub(crate) fn as_ptr(self) -> *mut Node<K, V> {
        self.0.as_ptr()
    }

    pub(crate) fn id(self) -> NodeId {
        NodeId(self.0.addr())
    }

    pub(crate) fn key(self) -> &'a K {
        // SAFETY: the node lasts for `'a`, and its key never changes.
        unsafe { &(*self.as_ptr()).key }
    }

    pub(crate) fn value(self) -> &'a V {
        // SAFETY: the node lasts for `'a`, and its value is never written to.
        unsafe { &(*self.as_ptr()).value }
    }

    pub(crate) fn hash(self) -> ShortHash {
        // SAFETY: the node lasts for `'a`, and its hash never changes.
        unsafe { (*self.as_ptr()).hash }
    }

    /// Asks for what a value such as an `Arc` points to. Its clone takes a locked instruction, which
    /// would not even ask for that until the key had been compared.
    pub(crate) fn prefetch_value(self) {
        if size_of::<V>() <= 16 {
            // SAFETY: the node is allocated.
            unsafe { prefetch_owned::<V, 1>(&raw const (*self.as_ptr()).value) };
        }
    }

    /// Asks for what dropping the key and the value will touch.
    pub(crate) fn prefetch_contents(self) {
        // SAFETY: the node is allocated.
        unsafe {
            prefetch_owned::<K, 2>(&raw const (*self.as_ptr()).key);
            prefetch_owned::<V, 2>(&raw const (*self.as_ptr()).value);
        }
    }

    fn flags(self) -> &'a AtomicU8 {
        // SAFETY: the node lasts for `'a`.
        unsafe { &(*self.as_ptr()).flags }
    }

    fn marks(self) -> &'a AtomicU8 {
        // SAFETY: the node lasts for `'a`.
        unsafe { &(*self.as_ptr()).marks }
    }

    fn holds(self) -> &'a AtomicU16 {
        // SAFETY: the node lasts for `'a`.
        unsafe { &(*self.as_ptr()).holds }
    }

    pub(super) fn words(self) -> usize {
        words_in(self.flags().load(Relaxed))
    }

    fn word(self, word: Word) -> Option<&'a AtomicU64> {
        if self.flags().load(Relaxed) & WORDS < word as u8 {
            return None;
        }
        // SAFETY: the node has this many words before it, aligned, in the same block.
        Some(unsafe { self.0.cast::<AtomicU64>().sub(word as usize).as_ref() })
    }

    fn time(self, word: Word) -> Time {
        self.word(word).map_or(Time::NEVER, |word| Time(word.load(Relaxed)))
    }

    pub(crate) fn weight(self) -> u64 {
        self.word(Word::Weight).map_or(1, |word| word.load(Relaxed))
    }

    pub(crate) fn deadline(self) -> Time {
        self.time(Word::Deadline)
    }

    /// Whether reads move the deadline.
    pub(crate) fn renews(self) -> bool {
        self.flags().load(Relaxed) & RENEWS != 0
    }

    pub(crate) fn limit(self) -> Time {
        self.time(if self.renews() { Word::Limit } else { Word::Deadline })
    }

    /// The limit, if the user gave it to this one entry.
    pub(crate) fn own_limit(self) -> Option<Time> {
        (self.flags().load(Relaxed) & OWN_LIMIT != 0).then(|| self.limit())
    }

    pub(crate) fn renew(self, deadline: Time) {
        self.word(Word::Deadline).inspect(|word| word.store(deadline.0, Relaxed));
    }

    pub(crate) fn refresh(self) -> Time {
        self.time(Word::Refresh)
    }

    pub(crate) fn put_off_refresh(self, until: Time) {
        self.word(Word::Refresh).inspect(|word| word.store(until.0, Relaxed));
    }

    /// Counts a hit, unless the entry has a deadline and `is_live` says that it has passed.
    #[inline(always)]
    pub(crate) fn hit(self, is_live: impl FnOnce() -> bool) -> bool {
        let flags = self.flags().load(Relaxed);
        if flags >= NO_DEADLINE | FREQUENCY {
            return true;
        }
        if flags & NO_DEADLINE == 0 && !is_live() {
            return false;
        }
        if flags & FREQUENCY != FREQUENCY {
            self.flags().store(flags + (1 << FREQUENCY_SHIFT), Relaxed);
        }
        true
    }

    pub(crate) fn frequency(self) -> u8 {
        (self.flags().load(Relaxed) & FREQUENCY) >> FREQUENCY_SHIFT
    }

    pub(crate) fn set_frequency(self, frequency: u8) {
        let others = self.flags().load(Relaxed) & !FREQUENCY;
        self.flags().store(others | frequency.min(MAX_FREQUENCY) << FREQUENCY_SHIFT, Relaxed);
    }

    /// Sets the frequency to zero, and remembers whether it was above that.
    pub(crate) fn reset_frequency(self) {
        self.mark(WAS_HIT, u8::from(self.frequency() > 0) * WAS_HIT);
        self.set_frequency(0);
    }

    /// Whether it had had a hit when its frequency was last reset.
    pub(crate) fn was_hit(self) -> bool {
        self.marks().load(Relaxed) & WAS_HIT != 0
    }

    fn mark(self, field: u8, bits: u8) {
        let others = self.marks().load(Relaxed) & !field;
        self.marks().store(others | bits, Relaxed);
    }

    pub(crate) fn place(self) -> Place {
        match self.marks().load(Relaxed) & PLACE {
            0 => Place::Small,
            1 => Place::Main,
            2 => Place::Parked,
            _ => Place::Gone,
        }
    }

    pub(crate) fn set_place(self, place: Place) {
        debug_assert_ne!(place, Place::Gone, "only `OwnedNode::unless_held` says so");
        self.mark(PLACE, place as u8);
    }

    pub(crate) fn is_pinned(self) -> bool {
        self.marks().load(Relaxed) & PINNED != 0
    }

    pub(crate) fn set_pinned(self, is_pinned: bool) {
        self.mark(PINNED, u8::from(is_pinned) * PINNED);
    }

    /// Takes the place, the pin and the frequency of the node that this one replaces.
    pub(crate) fn inherit(self, old: Self, hits: u8) {
        let field = PLACE | PINNED | WAS_HIT;
        self.mark(field, old.marks().load(Relaxed) & field);
        self.set_frequency(old.frequency() + hits);
    }

    /// # Safety
    /// The caller has the lock of the node's shard, and the node is not in limbo.
    pub(crate) unsafe fn hold(self) -> Hold<K, V> {
        let holds = self.holds().load(Relaxed).checked_add(1);
        self.holds().store(holds.expect("at most 65,535 calls use one entry at once"), Relaxed);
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
    pub(crate) unsafe fn release(self) -> Option<OwnedNode<K, V>> {
        let node = NodeRef(self.0, PhantomData);
        let holds = node.holds().load(Relaxed) - 1;
        node.holds().store(holds, Relaxed);
        (holds == 0 && node.place() == Place::Gone).then_some(OwnedNode(self.0))
    }
}

/// The one right to a node that is in no table. Dropping it leaks the key and the value.
pub(crate) struct OwnedNode<K, V>(NonNull<Node<K, V>>);

impl<K, V> OwnedNode<K, V> {
    /// # Safety
    /// `site` is unused, and has room for the words of `meta` before it.
    #[inline(always)]
    pub(super) unsafe fn new(site: Site<K, V>, meta: &NodeMeta, key: K, value: V) -> Self {
        let contents = Node {
            hash: meta.hash.short(),
            flags: AtomicU8::new(meta.flags),
            marks: AtomicU8::new(site.marks | Place::Small as u8),
            holds: AtomicU16::new(0),
            key,
            value,
        };
        // SAFETY: the site is ours.
        unsafe { site.node.write(contents) };

        let Lifetime { deadline, limit, refresh, .. } = meta.lifetime;
        for (index, word) in [deadline.0, meta.weight(), limit.0, refresh.0].into_iter().enumerate()
        {
            if index == meta.words() {
                break;
            }
            // SAFETY: there is room for this many words before the node.
            unsafe { site.node.cast::<AtomicU64>().sub(index + 1).write(AtomicU64::new(word)) };
        }
        Self(site.node)
    }

    pub(super) fn into_site(self) -> Site<K, V> {
        Site { node: self.0, marks: self.node().marks().load(Relaxed) & BLOCK }
    }

    /// # Safety
    /// The caller has just taken `node` out of the table that owned it.
    pub(crate) unsafe fn from_table(node: NodeRef<'_, K, V>) -> Self {
        Self(node.0)
    }

    pub(crate) fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }

    /// Leaves a node that has holds to the last of them.
    pub(crate) fn unless_held(self) -> Option<Self> {
        if self.node().holds().load(Relaxed) == 0 {
            return Some(self);
        }
        self.node().mark(PLACE, Place::Gone as u8);
        None
    }

    /// # Safety
    /// No reader can see the node, it has no hold, and its key and value are not used again.
    pub(super) unsafe fn take_contents(&self) -> (K, V) {
        debug_assert_eq!(self.node().holds().load(Relaxed), 0);
        let node = self.0.as_ptr();
        // SAFETY: nobody else uses them, now or later.
        unsafe { ((&raw const (*node).key).read(), (&raw const (*node).value).read()) }
    }

    /// Drops the key and the value. The memory goes with the shard's pool.
    ///
    /// # Safety
    /// No reader can see the node, and no hold on it is used again.
    pub(crate) unsafe fn drop_contents(self) {
        // SAFETY: nobody else uses the node, and this is the one right to it.
        unsafe { self.0.drop_in_place() };
    }
}

// SAFETY: any thread may read the key and the value, and any may drop them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for OwnedNode<K, V> {}
// SAFETY: as for `OwnedNode`.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Hold<K, V> {}
