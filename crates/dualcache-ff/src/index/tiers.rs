//! T1 and T2: direct-mapped tables of pointers to the hottest nodes.
//!
//! A node enters a tier only under its shard's lock and while it is in the main table. It leaves
//! the tiers under that lock too, *before* the main table changes. So a tier never holds a node that
//! the main table does not, and no reader can see a new value and then the old one. Another shard's
//! node may take the slot at any moment, which is why leaving is a compare-and-swap.

use alloc::boxed::Box;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::hash::KeyHash;
use crate::node::{Node, NodeRef};
use crate::sync::AtomicPtr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tier {
    T1,
    T2,
}

impl Tier {
    pub(crate) const ALL: [Self; 2] = [Self::T1, Self::T2];
}

type Slots<K, V> = Box<[AtomicPtr<Node<K, V>>]>;

pub(crate) struct Tiers<K, V> {
    slots: [Slots<K, V>; 2],
    enabled: bool,
}

impl<K, V> Tiers<K, V> {
    pub(super) fn new(slots: [usize; 2]) -> Self {
        let empty = |len| (0..len).map(|_| AtomicPtr::new(ptr::null_mut())).collect();
        Self { slots: slots.map(empty), enabled: slots != [0, 0] }
    }

    #[inline]
    pub(crate) fn enabled(&self) -> bool {
        self.enabled
    }

    /// Whether the tier is on, and the slot for `hash` holds nothing.
    pub(crate) fn is_vacant(&self, tier: Tier, hash: KeyHash) -> bool {
        self.slot(tier, hash).is_some_and(|slot| slot.load(Relaxed).is_null())
    }

    /// The node in the slot for `hash`, which may be another key's.
    ///
    /// # Safety
    /// No node that is in the tier during the call is freed during `'a`.
    #[inline]
    pub(super) unsafe fn get<'a>(&self, tier: Tier, hash: KeyHash) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: the caller keeps the node.
        Some(unsafe { NodeRef::new(NonNull::new(self.slot(tier, hash)?.load(Acquire))?.cast()) })
    }

    pub(super) fn promote(&self, tier: Tier, node: NodeRef<'_, K, V>) {
        if let Some(slot) = self.slot(tier, node.hash()) {
            slot.store(node.as_ptr(), Release);
        }
    }

    #[inline]
    pub(super) fn demote(&self, node: NodeRef<'_, K, V>) {
        if !self.enabled {
            return;
        }
        for slot in Tier::ALL.into_iter().filter_map(|tier| self.slot(tier, node.hash())) {
            if slot.load(Relaxed) == node.as_ptr() {
                let _ = slot.compare_exchange(node.as_ptr(), ptr::null_mut(), Release, Relaxed);
            }
        }
    }

    #[inline]
    fn slot(&self, tier: Tier, hash: KeyHash) -> Option<&AtomicPtr<Node<K, V>>> {
        let slots = &self.slots[tier as usize];
        slots.get(hash.index(slots.len()))
    }
}
