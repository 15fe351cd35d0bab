//! An entry's allocation, and the three kinds of pointer to one.
//!
//! A node is [`Owned`] until it is published, reached through [`NodeRef`]s while it is in the index,
//! and [`Retired`] from its unlinking until no reader can see it. Only its deadline changes once it
//! is published. An entry of weight 1 that never expires pays for neither a weight nor a deadline.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::marker::PhantomData;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;

use crate::expiry::{Lifetime, Time};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::store::Terms;
use crate::sync::{AtomicU64, prefetch};

/// Set in `Node::id_and_flag` when the node is the start of an [`Extended`].
const EXTENDED: u32 = Id::LIMIT;

// In this order so that a lookup finds the key beside the header, whatever the value's size.
#[repr(C)]
pub(crate) struct Node<K, V> {
    hash: KeyHash,
    id_and_flag: u32,
    key: K,
    value: V,
}

#[repr(C)]
struct Extended<K, V> {
    node: Node<K, V>,
    extras: Extras,
}

pub(crate) struct Extras {
    deadline: AtomicU64,
    /// The latest that reads can move the deadline to.
    pub(crate) limit: Time,
    weight: u32,
}

impl Extras {
    #[inline]
    pub(crate) fn deadline(&self) -> Time {
        Time(self.deadline.load(Relaxed))
    }

    /// Racing readers may leave the earlier of their deadlines, which only forgets sooner.
    pub(crate) fn set_deadline(&self, deadline: Time) {
        self.deadline.store(deadline.0, Relaxed);
    }
}

/// A node that stays allocated for `'a`. Unlike `&Node`, it may reach the extras.
pub(crate) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<K, V> Clone for NodeRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for NodeRef<'_, K, V> {}

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// `pointer` is null, or came from [`Owned::publish`] and is not freed during `'a`.
    #[inline]
    pub(crate) unsafe fn new(pointer: *mut Node<K, V>) -> Option<Self> {
        Some(Self(NonNull::new(pointer)?, PhantomData))
    }

    #[inline]
    pub(crate) fn as_ptr(self) -> *mut Node<K, V> {
        self.0.as_ptr()
    }

    #[inline]
    fn node(self) -> &'a Node<K, V> {
        // SAFETY: the node is allocated for `'a`, and nothing changes these fields meanwhile.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn key(self) -> &'a K {
        &self.node().key
    }

    #[inline]
    pub(crate) fn value(self) -> &'a V {
        &self.node().value
    }

    #[inline]
    pub(crate) fn hash(self) -> KeyHash {
        self.node().hash
    }

    #[inline]
    pub(crate) fn id(self) -> Id {
        Id(self.node().id_and_flag & !EXTENDED)
    }

    #[inline]
    pub(crate) fn extras(self) -> Option<&'a Extras> {
        // SAFETY: the flag says that the allocation is an `Extended`, all of which the pointer covers.
        (self.node().id_and_flag & EXTENDED != 0)
            .then(|| unsafe { &self.0.cast::<Extended<K, V>>().as_ref().extras })
    }

    #[inline]
    pub(crate) fn weight(self) -> u32 {
        self.extras().map_or(1, |extras| extras.weight)
    }

    #[inline]
    pub(crate) fn deadline(self) -> Time {
        self.extras().map_or(Time::NEVER, Extras::deadline)
    }
}

/// A node that no other thread can reach. Dropping it drops the key and the value.
pub(crate) struct Owned<K, V>(NonNull<Node<K, V>>, PhantomData<Node<K, V>>);

// SAFETY: it is a `Box` of a key and a value.
unsafe impl<K: Send, V: Send> Send for Owned<K, V> {}

impl<K, V> Owned<K, V> {
    /// Uses one of the `husks` if it has one of the right kind.
    #[inline]
    pub(crate) fn new(terms: Terms, key: K, value: V, husks: &mut Husks<K, V>) -> Self {
        let Terms { hash, weight, lifetime: Lifetime { deadline, limit }, .. } = terms;
        let pointer = if weight == 1 && deadline == Time::NEVER {
            fill(&mut husks.plain, Node { hash, id_and_flag: 0, key, value })
        } else {
            let node = Node { hash, id_and_flag: EXTENDED, key, value };
            let extras = Extras { deadline: AtomicU64::new(deadline.0), limit, weight };
            fill(&mut husks.extended, Extended { node, extras }).cast()
        };
        Self(pointer, PhantomData)
    }

    /// Drops the key and the value, and adds the allocation to `husks`.
    #[inline]
    pub(crate) fn recycle(self, husks: &mut Husks<K, V>) {
        let this = ManuallyDrop::new(self);
        // SAFETY: this is the only pointer to the box, whose type the flag gives.
        unsafe {
            match this.get().extras() {
                Some(_) => empty(this.0.cast(), &mut husks.extended),
                None => empty(this.0, &mut husks.plain),
            }
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }

    /// Gives the node its id, and gives up ownership of it.
    #[inline]
    pub(crate) fn publish(self, id: Id) -> *mut Node<K, V> {
        debug_assert!(id.0 < Id::LIMIT);
        let pointer = ManuallyDrop::new(self).0.as_ptr();
        // SAFETY: nobody else has the pointer yet.
        unsafe { (*pointer).id_and_flag |= id.0 & !EXTENDED };
        pointer
    }

    /// Sends a node that was never published the way of those that were.
    pub(crate) fn retire(self) -> Retired<K, V> {
        Retired(ManuallyDrop::new(self))
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the only pointer to the box, whose type the flag gives.
        unsafe {
            match self.get().extras() {
                Some(_) => drop(Box::from_raw(self.0.cast::<Extended<K, V>>().as_ptr())),
                None => drop(Box::from_raw(self.0.as_ptr())),
            }
        }
    }
}

type Spares<T> = Vec<Box<MaybeUninit<T>>>;

/// Allocations whose entries have been dropped. Reusing them spares a write both halves of a trip
/// to the allocator, which is slowest at just this pattern: freeing in bursts, on another thread.
pub(crate) struct Husks<K, V> {
    plain: Spares<Node<K, V>>,
    extended: Spares<Extended<K, V>>,
}

impl<K, V> Default for Husks<K, V> {
    fn default() -> Self {
        Self { plain: Vec::new(), extended: Vec::new() }
    }
}

impl<K, V> Husks<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.plain.len() + self.extended.len()
    }

    /// Takes from `other` until there are `len` of each kind, or it runs out.
    pub(crate) fn top_up(&mut self, other: &mut Self, len: usize) {
        fn top_up<T>(to: &mut Vec<T>, from: &mut Vec<T>, len: usize) {
            let count = len.saturating_sub(to.len()).min(from.len());
            to.reserve_exact(count);
            to.extend(from.drain(from.len() - count..));
        }
        top_up(&mut self.plain, &mut other.plain, len);
        top_up(&mut self.extended, &mut other.extended, len);
    }
}

#[inline]
fn fill<T>(spares: &mut Spares<T>, contents: T) -> NonNull<T> {
    let husk = spares.pop().unwrap_or_else(Box::new_uninit);
    spares.last().inspect(|next| prefetch(next.as_ptr()));
    NonNull::from(Box::leak(Box::write(husk, contents)))
}

/// # Safety
/// `pointer` came from [`fill`], and is not used again.
#[inline]
unsafe fn empty<T>(pointer: NonNull<T>, spares: &mut Spares<T>) {
    // SAFETY: it is a full box. If the drop panics, the box is still freed, and only once.
    unsafe {
        let mut husk = Box::from_raw(pointer.cast::<MaybeUninit<T>>().as_ptr());
        husk.assume_init_drop();
        spares.push(husk);
    }
}

/// A node that has left the index, but that readers may still see. Dropping it leaks it.
pub(crate) struct Retired<K, V>(ManuallyDrop<Owned<K, V>>);

impl<K, V> Retired<K, V> {
    /// # Safety
    /// The caller has just unlinked `node` from the table and the tiers, so it is retired once.
    #[inline]
    pub(crate) unsafe fn new(node: NodeRef<'_, K, V>) -> Self {
        Owned(node.0, PhantomData).retire()
    }

    #[inline]
    pub(crate) fn get(&self) -> NodeRef<'_, K, V> {
        self.0.get()
    }

    /// # Safety
    /// Every read that could have found the node has ended.
    #[inline]
    pub(crate) unsafe fn reclaim(self) -> Owned<K, V> {
        ManuallyDrop::into_inner(self.0)
    }
}
