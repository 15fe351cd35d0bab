//! An entry in its slot.
//!
//! Only a node's deadline changes once it is published. An entry of weight 1 that never expires pays
//! for neither a weight nor a deadline.

use core::alloc::Layout;
use core::marker::PhantomData;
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

/// Which of the two sizes a node has.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Plain,
    Extended,
}

impl Kind {
    #[inline]
    pub(crate) fn layout<K, V>(self) -> Layout {
        match self {
            Self::Plain => Layout::new::<Node<K, V>>(),
            Self::Extended => Layout::new::<Extended<K, V>>(),
        }
    }
}

/// An entry that is about to be written.
pub(crate) struct Draft<K, V> {
    pub(crate) hash: KeyHash,
    pub(crate) weight: u32,
    pub(crate) lifetime: Lifetime,
    pub(crate) key: K,
    pub(crate) value: V,
}

impl<K, V> Draft<K, V> {
    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        let is_plain = self.weight == 1 && self.lifetime.deadline == Time::NEVER;
        if is_plain { Kind::Plain } else { Kind::Extended }
    }

    /// # Safety
    /// `place` has the layout of this draft's kind, and nobody else is using it.
    #[inline]
    pub(crate) unsafe fn write(self, place: NonNull<u8>, id: Id) {
        let kind = self.kind();
        let Self { hash, weight, lifetime: Lifetime { deadline, limit }, key, value } = self;
        let flag = if kind == Kind::Extended { EXTENDED } else { 0 };
        let node = Node { hash, id_and_flag: (id.0 & !EXTENDED) | flag, key, value };
        // SAFETY: the caller's promise.
        unsafe {
            if kind == Kind::Plain {
                place.cast().write(node);
            } else {
                let extras = Extras { deadline: AtomicU64::new(deadline.0), limit, weight };
                place.cast().write(Extended { node, extras });
            }
        }
    }
}

/// A node that stays in its slot for `'a`. Unlike `&Node`, it may reach the extras.
pub(crate) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<K, V> Clone for NodeRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for NodeRef<'_, K, V> {}

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// A [`Draft<K, V>`] has been written to `place`, and is not dropped during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn new(place: NonNull<u8>) -> Self {
        Self(place.cast(), PhantomData)
    }

    /// Drops the key and the value.
    ///
    /// # Safety
    /// Nothing else refers to the node, now or later.
    #[inline]
    pub(crate) unsafe fn drop_in_place(self) {
        // SAFETY: the caller's promise. The extras need no drop.
        unsafe { self.0.drop_in_place() }
    }

    #[inline]
    pub(crate) fn as_non_null(self) -> NonNull<Node<K, V>> {
        self.0
    }

    #[inline]
    pub(crate) fn as_ptr(self) -> *mut Node<K, V> {
        self.0.as_ptr()
    }

    #[inline]
    fn node(self) -> &'a Node<K, V> {
        // SAFETY: the node is there for `'a`, and nothing changes these fields meanwhile.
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
    pub(crate) fn kind(self) -> Kind {
        if self.node().id_and_flag & EXTENDED == 0 { Kind::Plain } else { Kind::Extended }
    }

    #[inline]
    pub(crate) fn extras(self) -> Option<&'a Extras> {
        // SAFETY: the flag says that the slot holds an `Extended`, all of which the pointer covers.
        (self.kind() == Kind::Extended)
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
