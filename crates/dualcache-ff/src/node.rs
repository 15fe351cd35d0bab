//! An entry's allocation, and the three kinds of pointer to one.
//!
//! A node is [`Owned`] until it is published, reached through [`NodeRef`]s while it is in the index,
//! and [`Retired`] from its unlinking until no reader can see it. Only its deadline changes once it
//! is published. An entry of weight 1 that never expires pays for neither a weight nor a deadline.

use alloc::boxed::Box;
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;

use crate::expiry::{Lifetime, Time};
use crate::hash::KeyHash;
use crate::id::Id;
use crate::sync::AtomicU64;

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
    #[inline]
    pub(crate) fn new(hash: KeyHash, key: K, value: V, weight: u32, lifetime: Lifetime) -> Self {
        let pointer = if weight == 1 && lifetime.deadline == Time::NEVER {
            NonNull::from(Box::leak(Box::new(Node { hash, id_and_flag: 0, key, value })))
        } else {
            let Lifetime { deadline, limit } = lifetime;
            let node = Node { hash, id_and_flag: EXTENDED, key, value };
            let extras = Extras { deadline: AtomicU64::new(deadline.0), limit, weight };
            NonNull::from(Box::leak(Box::new(Extended { node, extras }))).cast()
        };
        Self(pointer, PhantomData)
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
