//! Opens epochs, and finds their arenas.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::heap::Heap;
use super::record::{Arena, Common};
use crate::epoch::{Epoch, WAYS, unique_number};
use crate::error::EpochError;
use crate::pages::{Pages, Slot};
use crate::sync::{Mutex, lock};
use crate::table::Table;

pub(crate) struct Registry {
    common: Arc<Common>,
    arenas: Table<Arena>,
}

impl Registry {
    pub(crate) fn new(pages: Arc<Pages>) -> Self {
        let common = Common { id: unique_number(), pages, vacancies: Mutex::default() };
        Self { common: Arc::new(common), arenas: Table::new() }
    }

    #[inline]
    pub(crate) fn id(&self) -> NonZeroU64 {
        self.common.id
    }

    pub(crate) fn open(&self) -> Result<Epoch, EpochError> {
        let (index, way) = self.admit().ok_or(EpochError::OutOfMemory)?;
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
        self.arena(Heap::of(slot.page()).arena())
    }

    pub(crate) fn arenas(&self) -> impl Iterator<Item = &Arena> {
        self.arenas.iter()
    }

    /// An idle arena, and the way with the fewest open epochs. `None` if memory runs out.
    fn admit(&self) -> Option<(u32, usize)> {
        let mut vacancies = lock(&self.common.vacancies);
        let index = match vacancies.idle.pop() {
            Some(index) => index,
            None => {
                let index = vacancies.arenas;
                vacancies.idle.try_reserve(index as usize + 1).ok()?;
                self.arenas.insert(index, Arena::new(index, Arc::clone(&self.common)))?;
                vacancies.arenas += 1;
                index
            }
        };
        let way = (0..WAYS).min_by_key(|&way| vacancies.open_in_way[way])?;
        vacancies.open_in_way[way] += 1;
        Some((index, way))
    }

    #[inline]
    fn arena(&self, index: u32) -> &Arena {
        self.arenas.get(index).expect("arenas are never removed")
    }
}
