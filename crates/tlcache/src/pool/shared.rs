//! The shared level: a bounded store that threads reach a batch at a time.
//!
//! Objects travel in parcels, each a small array stored inline in one slot of a queue. A parcel
//! costs one queue operation and a few adjacent cache lines, allocates nothing, and does not touch
//! the objects. A second queue holds objects that arrive alone, or find the first one full.
//!
//! `held` enforces the bound. A thread adds to it before it pushes and subtracts after it has
//! popped, so it is never below the number of objects queued and never above `max_idle`. `singles`
//! has `max_idle` slots, so an object with a reservation always finds one. The queues hand the
//! objects over. `held` is acquired and released only so that a thread which reserves a freed place
//! also sees the pop that freed it.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::object::Object;
use super::sync::{ArrayQueue, AtomicUsize};
use crate::block::{SANITIZE_BY_DEFAULT, Stack};

/// The most objects in a parcel. A larger batch travels as several.
const PARCEL_CAPACITY: usize = 32;

/// The parcel queue is sized as if parcels held at least this many, because a slot takes the same
/// room however few it holds.
const SMALLEST_PLANNED_PARCEL: usize = 8;

type Objects<T, const N: usize> = Stack<Object<T>, N, SANITIZE_BY_DEFAULT>;
type Parcel<T> = Objects<T, PARCEL_CAPACITY>;

pub(super) struct SharedLevel<T> {
    parcels: ArrayQueue<Parcel<T>>,
    singles: ArrayQueue<Object<T>>,
    held: CachePadded<AtomicUsize>,
    max_idle: usize,
    batch_size: usize,
    /// No parcel holds more, and this is at most `batch_size`.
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
            held: CachePadded::new(AtomicUsize::new(0)),
            max_idle,
            batch_size,
            parcel_size,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.held.load(Relaxed)
    }

    pub(super) fn max_idle(&self) -> usize {
        self.max_idle
    }

    pub(super) fn batch_size(&self) -> usize {
        self.batch_size
    }

    /// Stores one object, or hands it back if the level is full.
    pub(super) fn push(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.reserve(1) == 0 {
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
        self.release(1);
        Some(object)
    }

    /// Moves the top `count` objects of `cache` here, or as many as the bound allows.
    pub(super) fn absorb<const N: usize>(&self, cache: &Objects<T, N>, count: usize) {
        let mut left = self.reserve(count.min(cache.len()));
        while left > 0 {
            let parcel = Parcel::new(self.parcel_size);
            cache.move_to(&parcel, left);
            left -= parcel.len();
            if parcel.len() == 1 {
                self.unpack(&parcel);
            } else if let Err(parcel) = self.parcels.push(parcel) {
                self.unpack(&parcel);
            }
        }
    }

    /// Moves about one batch into `cache`, which is empty and has room for a batch.
    pub(super) fn refill<const N: usize>(&self, cache: &Objects<T, N>) {
        debug_assert!(cache.len() == 0 && cache.limit() >= self.batch_size);
        // Another parcel is taken only if it brings the total closer to a batch, and must fit.
        while cache.len() + self.parcel_size / 2 < self.batch_size
            && cache.len() + self.parcel_size <= cache.limit()
            && let Some(parcel) = self.parcels.pop()
        {
            parcel.move_to(cache, PARCEL_CAPACITY);
        }
        if cache.len() == 0 {
            while cache.len() < self.batch_size
                && let Some(object) = self.singles.pop()
            {
                let stored = cache.push(object);
                assert!(stored.is_ok(), "a thread's cache has room for a batch");
            }
        }
        if cache.len() > 0 {
            self.release(cache.len());
        }
    }

    /// Claims room for up to `wanted` objects, and returns for how many.
    fn reserve(&self, wanted: usize) -> usize {
        let mut granted = 0;
        // An error means that nothing was granted, and a full level is then not written to.
        let _ = self.held.fetch_update(AcqRel, Acquire, |held| {
            granted = wanted.min(self.max_idle - held);
            (granted > 0).then_some(held + granted)
        });
        granted
    }

    fn release(&self, count: usize) {
        self.held.fetch_sub(count, Release);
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
