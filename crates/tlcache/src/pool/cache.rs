//! One thread's cache, and its traffic with the shared level.
//!
//! The cache has `Sizes::capacity` places of its own, and may borrow more from the shared level.
//! Nothing here runs user code: an object that has to be dropped is handed to the caller.

use alloc::vec::Vec;

use super::demand::Demand;
use super::object::Object;
use super::shared::SharedLevel;
use super::warm;

/// The settings that all of a pool's caches share.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub(super) capacity: usize,
    /// The most places that one cache borrows.
    pub(super) growth: usize,
    pub(super) batch: usize,
    /// The batch of a thread that only takes or only returns, and so gains nothing by keeping half.
    pub(super) stream_batch: usize,
}

// In this order so that what a hit needs comes first.
#[repr(C)]
pub(super) struct Cache<T> {
    pub(super) objects: Vec<Object<T>>,
    /// Its own places and the borrowed ones, or 0 while it is closed. `objects` has room for them.
    pub(super) limit: usize,
    /// This many objects, at the bottom, have not been taken since the last `expire`.
    pub(super) unused: usize,
    demand: Demand,
    sizes: Sizes,
}

impl<T> Cache<T> {
    /// A closed cache, which has allocated nothing.
    pub(super) fn new(sizes: Sizes) -> Self {
        Self { objects: Vec::new(), limit: 0, unused: 0, demand: Demand::default(), sizes }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.limit == 0
    }

    /// Readies a closed cache for `refill` and `put`. False if there is no memory for it.
    pub(super) fn open(&mut self) -> bool {
        if self.objects.try_reserve_exact(self.sizes.capacity).is_ok() {
            self.limit = self.sizes.capacity;
        }
        !self.is_closed()
    }

    /// Fetches a batch for a cache that is empty.
    #[inline]
    pub(super) fn refill(&mut self, shared: &SharedLevel<T>) {
        let batch = self.batch(self.demand.only_takes());
        shared.refill(&mut self.objects, batch, self.limit);
        self.objects.iter_mut().for_each(|object| warm::for_writing(&mut object.0));
        if self.sizes.growth > 0 {
            self.demand.ran_dry(self.objects.len());
        }
    }

    /// Gives back half of what is borrowed, unless the cache has grown since the last review.
    pub(super) fn review(&mut self, shared: &SharedLevel<T>) {
        if self.demand.is_settled() {
            self.shrink(self.borrowed().div_ceil(2), shared);
        }
    }

    /// Stores an object in a cache that is full, by growing or by sending a batch away. Hands it back
    /// if the shared level is full too.
    #[inline]
    pub(super) fn put(
        &mut self,
        object: Object<T>,

        shared: &SharedLevel<T>,
    ) -> Result<(), Object<T>> {
        if self.sizes.growth == 0 {
            shared.absorb(&mut self.objects, self.sizes.batch);
        } else if !self.grow(shared) {
            self.spill(shared);
        }
        if self.objects.len() == self.limit {
            return Err(object);
        }
        self.objects.push(object);
        Ok(())
    }

    pub(super) fn borrowed(&self) -> usize {
        self.limit.saturating_sub(self.sizes.capacity)
    }

    /// Gives back every borrowed place, with the objects in them.
    pub(super) fn repay(&mut self, shared: &SharedLevel<T>) {
        self.shrink(self.borrowed(), shared);
    }

    /// Moves what fits to the shared level, closes the cache, and returns the rest.
    pub(super) fn bequeath(&mut self, shared: &SharedLevel<T>) -> Vec<Object<T>> {
        self.shrink(self.borrowed(), shared);
        shared.absorb(&mut self.objects, usize::MAX);
        self.close(shared)
    }

    /// Moves every object to `haul` and closes the cache. False if `haul` has no memory for them,
    /// which an empty one never needs.
    pub(super) fn drain(&mut self, haul: &mut Vec<Object<T>>, shared: &SharedLevel<T>) -> bool {
        if haul.is_empty() {
            *haul = self.close(shared);
        } else if haul.try_reserve(self.objects.len()).is_ok() {
            haul.append(&mut self.close(shared));
        }
        self.is_closed()
    }

    /// Moves the objects that were not taken since the last call to `haul`, if it has memory for
    /// them. Closes the cache if that empties it, and says whether it is still open.
    pub(super) fn expire(&mut self, haul: &mut Vec<Object<T>>, shared: &SharedLevel<T>) -> bool {
        if self.unused == self.objects.len() {
            return !self.drain(haul, shared);
        }
        if haul.try_reserve(self.unused).is_ok() {
            haul.extend(self.objects.drain(..self.unused));
            self.shrink(self.unused.min(self.borrowed()), shared);
            self.unused = self.objects.len();
        }
        true
    }

    fn close(&mut self, shared: &SharedLevel<T>) -> Vec<Object<T>> {
        let objects = core::mem::take(&mut self.objects);
        self.repay(shared);
        *self = Self::new(self.sizes);
        objects
    }

    fn batch(&self, streams: bool) -> usize {
        if streams { self.sizes.stream_batch } else { self.sizes.batch }
    }

    fn grow(&mut self, shared: &SharedLevel<T>) -> bool {
        let most = self.objects.capacity().min(self.sizes.capacity + self.sizes.growth);
        let wanted = self.demand.claim_growth().min(most - self.limit);
        let granted = if wanted > 0 { shared.lend(wanted) } else { 0 };
        self.limit += granted;
        granted > 0
    }

    fn spill(&mut self, shared: &SharedLevel<T>) {
        let Sizes { capacity, growth, .. } = self.sizes;
        let before = self.objects.len();
        // No growth would have held all that this thread has sent away.
        if self.demand.surplus() == growth {
            self.shrink(self.borrowed(), shared);
        }
        let batch = self.batch(self.demand.only_returns());
        shared.absorb(&mut self.objects, batch);
        self.demand.overflowed((before - self.objects.len()).max(1), growth);

        // Allocating now leaves nothing to allocate once one burst has warmed the pool. Without the
        // memory, the cache does not grow.
        let foreseen = (self.limit + self.demand.surplus()).next_power_of_two();
        let _ =
            self.objects.try_reserve_exact(foreseen.min(capacity + growth) - self.objects.len());
    }

    fn shrink(&mut self, places: usize, shared: &SharedLevel<T>) {
        if places > 0 {
            self.limit -= places;
            let evicted = self.objects.len().saturating_sub(self.limit);
            shared.take_back(places, &mut self.objects, evicted);
        }
    }
}
