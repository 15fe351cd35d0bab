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
//! changes hands through a mutex, so a thread finds its entry set only if it set it itself.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::slot::Slot;
use crate::sync::{AtomicPtr, AtomicUsize, NEAR};
use crate::thread;

pub(crate) type OwnedSlot<L, S> = Arc<CachePadded<Slot<L, S>>>;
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
    tables: Vec<Arc<[Entry<L, S>]>>,
}

impl<L, S> Storage<L, S> {
    pub(crate) fn new(directory: &Directory<L, S>) -> Self {
        Self { near: Arc::clone(&directory.near), slots: Vec::new(), tables: Vec::new() }
    }

    pub(crate) fn slot(&self, index: usize) -> Option<OwnedSlot<L, S>> {
        self.slots.get(index)?.clone()
    }

    /// Adds the slot for an index that has none, and makes room for it in the table.
    ///
    /// # Safety
    /// `directory` is the same on every call, and is not used once this storage has been dropped.
    pub(crate) unsafe fn insert(
        &mut self,
        directory: &Directory<L, S>,
        index: usize,
        slot: OwnedSlot<L, S>,
    ) {
        if index >= self.slots.len() {
            let len = (index + 1).next_power_of_two();
            self.slots.resize(len, None);
            if len > NEAR {
                self.grow(directory, len);
            }
        }
        assert!(self.slots[index].is_none(), "an index has one slot");
        slot.next.store(directory.head.load(Relaxed), Relaxed);
        directory.head.store(address(&slot), Release);
        self.slots[index] = Some(slot);
    }

    fn grow(&mut self, directory: &Directory<L, S>, len: usize) {
        let old = self.tables.last().map_or(&[][..], |table| table);
        let table: Arc<[_]> = (0..len)
            .map(|i| AtomicPtr::new(old.get(i).map_or(ptr::null_mut(), |e| e.load(Relaxed))))
            .collect();
        directory.table.store(table.as_ptr().cast_mut(), Release);
        directory.len.store(len, Release);
        self.tables.push(table);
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

    /// Gives up the slots and the far tables, for the caller to drop.
    pub(crate) fn take(&mut self) -> Self {
        let (slots, tables) = (std::mem::take(&mut self.slots), std::mem::take(&mut self.tables));
        Self { near: Arc::clone(&self.near), slots, tables }
    }
}

fn address<L, S>(slot: &Slot<L, S>) -> *mut Slot<L, S> {
    ptr::from_ref(slot).cast_mut()
}
