//! What all threads share: the epochs, their slabs, and the memory under them.
//!
//! From the top down: the [`Heap`] has an [`Arena`] for each epoch, an arena keeps its slabs in
//! `shard`s, and takes them from `pages`, which cuts them from `run`s that `system` reserves.
//! `generation` keeps the per-slot state behind handles. Locks are taken in that order.
//!
//! A [`Page`] or [`Slot`] is a bare pointer into a run. The rule that makes their methods safe is
//! that none is used after its heap is dropped: boxes borrow the `Slab`, and its allocator drops the
//! caches first.

mod arena;
mod generation;
mod owner;
mod pages;
mod prefetch;
mod registry;
mod run;
mod shard;
mod slot;
mod system;
mod table;

use std::num::NonZeroU64;
use std::sync::Arc;

pub(crate) use self::arena::{Arena, ArenaRef};
pub(crate) use self::generation::{Contents, Dropper, Entry, Pin, Ticket};
pub(crate) use self::owner::Owner;
use self::pages::Pages;
use self::registry::Registry;
pub(crate) use self::run::Page;
pub(crate) use self::shard::ShardId;
pub(crate) use self::slot::{Batch, Slot};
pub(crate) use self::system::Backend;
use self::table::Table;
use crate::allocator::AllocatorRef;
use crate::epoch::unique_number;
use crate::{Epoch, EpochError};

/// Why the heap has no slot to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The epoch is not open here.
    Epoch,
    Limit,
    OutOfMemory,
}

/// What an arena needs of its heap.
struct Common {
    id: NonZeroU64,
    pages: Pages,
    registry: Registry,
}

pub(crate) struct Heap {
    common: Arc<Common>,
    arenas: Table<Arena>,
}

impl Heap {
    pub(crate) fn new(
        allocator: AllocatorRef,
        backend: Backend,
        limit_bytes: Option<usize>,
    ) -> Self {
        Self {
            common: Arc::new(Common {
                id: unique_number(),
                pages: Pages::new(allocator, backend, limit_bytes),
                registry: Registry::default(),
            }),
            arenas: Table::new(),
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> NonZeroU64 {
        self.common.id
    }

    #[inline]
    pub(crate) fn pages(&self) -> &Pages {
        &self.common.pages
    }

    pub(crate) fn open(&self) -> Result<Epoch, EpochError> {
        let create = |index| self.arenas.insert(index, Arena::new(index, Arc::clone(&self.common)));
        let (index, way) = (self.common.registry.admit(create)).ok_or(EpochError::OutOfMemory)?;
        let id = Epoch::fresh_id(way);
        self.arena(index).open(id.get());
        Ok(Epoch::new(id, self.id(), index))
    }

    /// The arena of an epoch that was open a moment ago. It may close, and even pass to another
    /// epoch, at any time, so the arena checks the id again.
    #[inline]
    pub(crate) fn find(&self, epoch: Epoch) -> Result<&Arena, EpochError> {
        match self.arenas.get(epoch.arena()) {
            Some(arena) if arena.is_open(epoch.id()) => Ok(arena),
            _ if epoch.seems_from(self.id()) => Err(EpochError::Closed(epoch)),
            _ => Err(EpochError::Foreign(epoch)),
        }
    }

    /// The arena of a slot that the caller owns.
    #[inline]
    pub(crate) fn arena_of(&self, slot: Slot) -> &Arena {
        self.arena(slot.page().owner().arena())
    }

    pub(crate) fn arenas(&self) -> impl Iterator<Item = &Arena> {
        self.arenas.iter()
    }

    #[inline]
    fn arena(&self, index: u32) -> &Arena {
        self.arenas.get(index).expect("arenas are never removed")
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        // SAFETY: no box, pin or cache is left, so nothing else can reach a slot.
        unsafe { generation::drop_owned(self.pages().used()) }
    }
}
