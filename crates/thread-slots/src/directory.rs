//! Finds slots without a lock: by thread index through a table, and all of them through a list.
//!
//! The first indices have a *near* table of a fixed size, and the rest a *far* one that grows.
//!
//! Every write happens under the roster's lock, through [`Storage`], which owns the memory. A slot
//! is never freed or moved before the storage is, and nor is an outgrown table, since a reader may
//! still be in it; doubling keeps those smaller than the current one in total.
//!
//! A table's address is published before its length, so a reader never pairs a length with a
//! shorter table. An entry is set and cleared only by the thread that holds its index, and an index
//! changes hands in order (see `index`), so a thread finds its entry set only if it set it
//! itself.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::owned::Owned;
use crate::slot::Slot;
use crate::sync::{AtomicPtr, AtomicUsize, NEAR};
use crate::thread;

pub(crate) type OwnedSlot<L, S> = Owned<CachePadded<Slot<L, S>>>;
type Entry<L, S> = AtomicPtr<Slot<L, S>>;

/// The entries of the indices below `NEAR`, and one more that stays null.
type NearTable<L, S> = Arc<[Entry<L, S>; NEAR + 1]>;

/// The readers' side.
pub(crate) struct Directory<L, S> {
    near: NearTable<L, S>,
    len: AtomicUsize,
    table: AtomicPtr<Entry<L, S>>,
    head: AtomicPtr<Slot<L, S>>,
}

impl<L, S> Directory<L, S> {
    pub(crate) fn new() -> Self {
        Self {
            near: Arc::new(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()))),
            len: AtomicUsize::new(0),
            table: AtomicPtr::new(ptr::null_mut()),
            head: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// The slot that the calling thread has bound, if any.
    #[inline]
    pub(crate) fn find(&self) -> Option<&Slot<L, S>> {
        if let Some(slot) = self.find_near() {
            return Some(slot);
        }
        std::hint::cold_path();
        let index = thread::index();
        if index >= self.len.load(Acquire) {
            return None;
        }
        // SAFETY: the table is at least as long as the length just read, and the storage that owns
        // it and the slots outlives every use of the directory.
        unsafe { (*self.table.load(Acquire).add(index)).load(Relaxed).as_ref() }
    }

    /// Like `find`, but only for a thread whose index is below `NEAR`.
    #[inline]
    pub(crate) fn find_near(&self) -> Option<&Slot<L, S>> {
        // SAFETY: a near index is at most `NEAR`, and the storage keeps the slot.
        unsafe { self.near.get_unchecked(thread::near_index()).load(Relaxed).as_ref() }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Slot<L, S>> {
        // SAFETY: a link is null or a slot published with `Release`, which the storage keeps.
        let follow = |link: &Entry<L, S>| unsafe { link.load(Acquire).as_ref() };
        std::iter::successors(follow(&self.head), move |slot| follow(&slot.next))
    }
}

/// The writers' side.
pub(crate) struct Storage<L, S> {
    near: NearTable<L, S>,
    slots: Vec<Option<OwnedSlot<L, S>>>,
    /// The last is the current one.
    tables: Vec<Vec<Entry<L, S>>>,
}

impl<L, S> Storage<L, S> {
    pub(crate) fn new(directory: &Directory<L, S>) -> Self {
        Self { near: Arc::clone(&directory.near), slots: Vec::new(), tables: Vec::new() }
    }

    /// The slot stays where it is until `take` gives it up.
    pub(crate) fn slot(&self, index: usize) -> Option<*const Slot<L, S>> {
        Some(address(self.slots.get(index)?.as_ref()?))
    }

    /// Makes room for `index` in the table. `None` if memory is exhausted.
    ///
    /// # Safety
    /// `directory` is the same on every call, and is not used once this storage has been dropped.
    pub(crate) unsafe fn reserve(
        &mut self,
        directory: &Directory<L, S>,
        index: usize,
    ) -> Option<()> {
        if index >= self.slots.len() {
            let len = (index + 1).next_power_of_two();
            self.slots.try_reserve_exact(len - self.slots.len()).ok()?;
            if len > NEAR {
                self.grow(directory, len)?;
            }
            self.slots.resize_with(len, || None);
        }
        Some(())
    }

    /// Adds the slot for an index that has room and no slot.
    ///
    /// # Safety
    /// As for `reserve`.
    pub(crate) unsafe fn insert(
        &mut self,
        directory: &Directory<L, S>,
        index: usize,
        slot: OwnedSlot<L, S>,
    ) {
        assert!(self.slots[index].is_none(), "an index has one slot");
        slot.next.store(directory.head.load(Relaxed), Relaxed);
        directory.head.store(address(&slot), Release);
        self.slots[index] = Some(slot);
    }

    fn grow(&mut self, directory: &Directory<L, S>, len: usize) -> Option<()> {
        let mut table = Vec::new();
        table.try_reserve_exact(len).and(self.tables.try_reserve(1)).ok()?;
        let old = self.tables.last().into_iter().flatten();
        table.extend(old.map(|entry| AtomicPtr::new(entry.load(Relaxed))));
        table.resize_with(len, || AtomicPtr::new(ptr::null_mut()));
        directory.table.store(table.as_ptr().cast_mut(), Release);
        directory.len.store(len, Release);
        self.tables.push(table);
        Some(())
    }

    /// Lets the thread that holds `index` find its slot.
    pub(crate) fn bind(&self, index: usize) {
        if let Some(slot) = &self.slots[index] {
            self.entry(index).store(address(slot), Relaxed);
        }
    }

    /// Sends the next thread with this index down the slow path.
    pub(crate) fn unbind(&self, index: usize) {
        self.entry(index).store(ptr::null_mut(), Relaxed);
    }

    /// The entry of an index that has a slot.
    fn entry(&self, index: usize) -> &Entry<L, S> {
        match self.tables.last() {
            Some(table) if index >= NEAR => &table[index],
            _ => &self.near[..NEAR][index],
        }
    }

    /// Gives up the first slot for which `wanted` holds.
    pub(crate) fn take_slot(
        &mut self,
        wanted: impl Fn(&Slot<L, S>) -> bool,
    ) -> Option<OwnedSlot<L, S>> {
        self.slots.iter_mut().find_map(|slot| slot.take_if(|slot| wanted(slot)))
    }

    /// Gives up the slots and the far tables, for the caller to drop.
    pub(crate) fn take(&mut self) -> Self {
        let (slots, tables) = (std::mem::take(&mut self.slots), std::mem::take(&mut self.tables));
        Self { near: Arc::clone(&self.near), slots, tables }
    }
}

fn address<L, S>(slot: &Slot<L, S>) -> *mut Slot<L, S> {
    ptr::from_ref(slot).cast_mut()
}
