//! The small numbers by which hits, the journal and the policy name entries.
//!
//! An id belongs to a key for as long as that key stays cached, across overwrites, and is then used
//! again. Unlike a pointer, an id that has gone stale keeps no memory alive and can do no harm.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Id(pub(crate) u32);

impl Id {
    /// Ids are below this less one, which leaves their top bit free for a flag.
    pub(crate) const LIMIT: u32 = 1 << 31;

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A value for each id.
#[derive(Default)]
pub(crate) struct IdMap<T>(Vec<T>);

impl<T: Clone + Default> IdMap<T> {
    pub(crate) fn get(&self, id: Id) -> Option<&T> {
        self.0.get(id.index())
    }

    pub(crate) fn get_mut(&mut self, id: Id) -> Option<&mut T> {
        self.0.get_mut(id.index())
    }

    pub(crate) fn grow_to(&mut self, id: Id) -> &mut T {
        if id.index() >= self.0.len() {
            // Small steps, because the spare room counts against every entry.
            let len = id.index() + id.index() / 16 + 8;
            self.0.reserve_exact(len - self.0.len());
            self.0.resize(len, T::default());
        }
        &mut self[id]
    }
}

impl<T> Index<Id> for IdMap<T> {
    type Output = T;

    fn index(&self, id: Id) -> &T {
        &self.0[id.index()]
    }
}

impl<T> IndexMut<Id> for IdMap<T> {
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.0[id.index()]
    }
}
