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

/// A parcel is copied whole, so small batches have parcels of this capacity. The queue is sized as
/// if parcels held at least this many, because a slot takes the same room however few it holds.
const SMALL_PARCEL: usize = 8;

type Parcel<T, const N: usize> = Stack<Object<T>, N, SANITIZE_BY_DEFAULT>;

enum Parcels<T> {
    Small(ArrayQueue<Parcel<T, SMALL_PARCEL>>),
    Large(ArrayQueue<Parcel<T, PARCEL_CAPACITY>>),
}

pub(super) struct SharedLevel<T> {
    parcels: Parcels<T>,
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
            size => max_idle.div_ceil(size.max(SMALL_PARCEL)),
        };
        Self {
            // A queue must have a slot, even one that is never used.
            parcels: match parcel_size {
                ..=SMALL_PARCEL => Parcels::Small(ArrayQueue::new(parcels.max(1))),
                _ => Parcels::Large(ArrayQueue::new(parcels.max(1))),
            },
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
    #[inline]
    pub(super) fn push(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.room.reserve(1) == 0 {
            return Err(object);
        }
        self.push_reserved(object);
        Ok(())
    }

    /// Takes one object, opening a parcel if none is loose.
    #[inline]
    pub(super) fn pop(&self) -> Option<Object<T>> {
        let object = self.singles.pop().or_else(|| self.open_parcel())?;
        self.room.release(1);
        Some(object)
    }

    /// Not inlined, because its stack frame is as large as a parcel.
    #[inline(never)]
    fn open_parcel(&self) -> Option<Object<T>> {
        match &self.parcels {
            Parcels::Small(queue) => self.unpack_all_but_one(&queue.pop()?),
            Parcels::Large(queue) => self.unpack_all_but_one(&queue.pop()?),
        }
    }

    fn unpack_all_but_one<const N: usize>(&self, parcel: &Parcel<T, N>) -> Option<Object<T>> {
        parcel.pop().inspect(|_| self.unpack(parcel))
    }

    /// Moves the top `count` objects of `cache` here, or as many as the bound allows.
    #[inline]
    pub(super) fn absorb(&self, cache: &mut Vec<Object<T>>, count: usize) {
        let reserved = self.room.reserve(count.min(cache.len()));
        self.pack(cache, reserved);
    }

    /// Moves about `batch` objects into `cache`, which is empty and has room for `limit`.
    #[inline]
    pub(super) fn refill(&self, cache: &mut Vec<Object<T>>, batch: usize, limit: usize) {
        debug_assert!(cache.is_empty() && batch <= limit && limit <= cache.capacity());
        // Another parcel is taken only if it brings the total closer to a batch, and must fit.
        while cache.len() + self.parcel_size / 2 < batch && cache.len() + self.parcel_size <= limit
        {
            let fetched = match &self.parcels {
                Parcels::Small(queue) => {
                    queue.pop().as_ref().map(|parcel| parcel.empty_into(cache))
                }
                Parcels::Large(queue) => {
                    queue.pop().as_ref().map(|parcel| parcel.empty_into(cache))
                }
            };
            if fetched.is_none() {
                break;
            }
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
    #[inline]
    fn pack(&self, cache: &mut Vec<Object<T>>, reserved: usize) {
        match &self.parcels {
            Parcels::Small(queue) => self.pack_into(queue, cache, reserved),
            Parcels::Large(queue) => self.pack_into(queue, cache, reserved),
        }
    }

    #[inline]
    fn pack_into<const N: usize>(
        &self,
        queue: &ArrayQueue<Parcel<T, N>>,
        cache: &mut Vec<Object<T>>,
        mut reserved: usize,
    ) {
        while reserved > 0 {
            let parcel = Parcel::new(self.parcel_size);
            parcel.fill_from(cache, reserved);
            reserved -= parcel.len();
            if parcel.len() == 1 {
                self.unpack(&parcel);
            } else if let Err(parcel) = queue.push(parcel) {
                self.unpack(&parcel);
            }
        }
    }

    /// Queues a parcel's objects one by one. They keep their reservations.
    fn unpack<const N: usize>(&self, parcel: &Parcel<T, N>) {
        while let Some(object) = parcel.pop() {
            self.push_reserved(object);
        }
    }

    #[inline]
    fn push_reserved(&self, object: Object<T>) {
        let stored = self.singles.push(object);
        assert!(stored.is_ok(), "a reserved object has a slot");
    }
}
