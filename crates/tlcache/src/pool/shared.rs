//! The shared level: a bounded store that threads reach a batch at a time.
//!
//! Objects travel in parcels, each a small array stored inline in one slot of a queue. A parcel
//! costs one queue operation and a few adjacent cache lines, allocates nothing, and does not touch
//! the objects. A second queue holds objects that arrive alone, or find the first one full.
//!
//! `Room` enforces the bound. A thread reserves a place before it pushes and releases it after it
//! has popped. `singles` has `max_idle` slots, so an object with a reservation always finds one.

use alloc::vec::Vec;

use crossbeam_utils::CachePadded;

use super::object::Object;
use super::room::Room;
use super::sync::ArrayQueue;
use crate::block::{SANITIZE_BY_DEFAULT, Stack};

/// The most objects in a parcel. A larger batch travels as several.
const PARCEL_CAPACITY: usize = 32;

/// The parcel queue is sized as if parcels held at least this many, because a slot takes the same
/// room however few it holds.
const SMALLEST_PLANNED_PARCEL: usize = 8;

type Parcel<T> = Stack<Object<T>, PARCEL_CAPACITY, SANITIZE_BY_DEFAULT>;

pub(super) struct SharedLevel<T> {
    parcels: ArrayQueue<Parcel<T>>,
    singles: ArrayQueue<Object<T>>,
    room: CachePadded<Room>,
    /// No parcel holds more, and this is at most a batch.
    parcel_size: usize,
}

impl<T> SharedLevel<T> {
    pub(super) fn new(max_idle: usize, batch_size: usize) -> Self {
        let parcel_size = batch_size.div_ceil(batch_size.div_ceil(PARCEL_CAPACITY));
        let parcels = match parcel_size {
            1 => 0,
            size => max_idle.div_ceil(size.max(SMALLEST_PLANNED_PARCEL)),
        };
        Self {
            // A queue must have a slot, even one that is never used.
            parcels: ArrayQueue::new(parcels.max(1)),
            singles: ArrayQueue::new(max_idle.max(1)),
            room: CachePadded::new(Room::new(max_idle)),
            parcel_size,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.room.objects()
    }

    pub(super) fn max_idle(&self) -> usize {
        self.room.places()
    }

    /// The places that threads' caches have borrowed.
    pub(super) fn lent(&self) -> usize {
        self.room.lent()
    }

    /// The fewest objects that were here at once since the last call.
    pub(super) fn restart_watch(&self) -> usize {
        self.room.restart_watch()
    }

    /// Stores one object, or hands it back if the level is full.
    pub(super) fn push(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.room.reserve(1) == 0 {
            return Err(object);
        }
        self.push_reserved(object);
        Ok(())
    }

    /// Takes one object, opening a parcel if none is loose.
    pub(super) fn pop(&self) -> Option<Object<T>> {
        let object = self.singles.pop().or_else(|| {
            let parcel = self.parcels.pop()?;
            let object = parcel.pop();
            self.unpack(&parcel);
            object
        })?;
        self.room.release(1);
        Some(object)
    }

    /// Moves the top `count` objects of `cache` here, or as many as the bound allows.
    pub(super) fn absorb(&self, cache: &mut Vec<Object<T>>, count: usize) {
        let reserved = self.room.reserve(count.min(cache.len()));
        self.pack(cache, reserved);
    }

    /// Moves about `batch` objects into `cache`, which is empty and has room for `limit`.
    pub(super) fn refill(&self, cache: &mut Vec<Object<T>>, batch: usize, limit: usize) {
        debug_assert!(cache.is_empty() && batch <= limit && limit <= cache.capacity());
        // Another parcel is taken only if it brings the total closer to a batch, and must fit.
        while cache.len() + self.parcel_size / 2 < batch
            && cache.len() + self.parcel_size <= limit
            && let Some(parcel) = self.parcels.pop()
        {
            parcel.empty_into(cache);
        }
        if cache.is_empty() {
            cache.extend(core::iter::from_fn(|| self.singles.pop()).take(batch));
        }
        if !cache.is_empty() {
            self.room.release(cache.len());
        }
    }

    /// Lends a cache up to `wanted` empty places, and returns how many.
    pub(super) fn lend(&self, wanted: usize) -> usize {
        self.room.lend(wanted)
    }

    /// Takes back `places` that were lent, `filled` of them with the top objects of `cache`.
    pub(super) fn take_back(&self, places: usize, cache: &mut Vec<Object<T>>, filled: usize) {
        self.room.take_back(places, filled);
        self.pack(cache, filled);
    }

    /// Queues the top objects of `cache`, for which places are reserved.
    fn pack(&self, cache: &mut Vec<Object<T>>, mut reserved: usize) {
        while reserved > 0 {
            let parcel = Parcel::from_top_of(cache, reserved.min(self.parcel_size));
            reserved -= parcel.len();
            if parcel.len() == 1 {
                self.unpack(&parcel);
            } else if let Err(parcel) = self.parcels.push(parcel) {
                self.unpack(&parcel);
            }
        }
    }

    /// Queues a parcel's objects one by one. They keep their reservations.
    fn unpack(&self, parcel: &Parcel<T>) {
        while let Some(object) = parcel.pop() {
            self.push_reserved(object);
        }
    }

    fn push_reserved(&self, object: Object<T>) {
        let stored = self.singles.push(object);
        assert!(stored.is_ok(), "a reserved object has a slot");
    }
}
