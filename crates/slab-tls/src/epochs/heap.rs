//! Opens epochs, and finds their arenas.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::arena::{Arena, Common};
use super::registry::Registry;
use crate::epoch::{Epoch, unique_number};
use crate::error::EpochError;
use crate::pages::{Pages, Slot};
use crate::table::Table;

pub(crate) struct Heap {
    common: Arc<Common>,
    arenas: Table<Arena>,
}

impl Heap {
    pub(crate) fn new(pages: Arc<Pages>) -> Self {
        let common = Common { id: unique_number(), pages, registry: Registry::default() };
        Self { common: Arc::new(common), arenas: Table::new() }
    }

    #[inline]
    pub(crate) fn id(&self) -> NonZeroU64 {
        self.common.id
    }

    pub(crate) fn open(&self) -> Result<Epoch, EpochError> {
        let create = |index| self.arenas.insert(index, Arena::new(index, Arc::clone(&self.common)));
        let (index, way) = (self.common.registry.admit(create)).ok_or(EpochError::OutOfMemory)?;
        Ok(self.arena(index).open(way))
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
