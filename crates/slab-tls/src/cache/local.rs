//! One thread's state, which one thread at a time may use.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bin::Bin;
use super::counts::{BinCounts, Counts};
use super::stash::{MAX_PARKED, Stash};
use crate::class::{CLASSES, Class};
use crate::epoch::{Epoch, NO_EPOCH, PARKED, WAYS, way_of};
use crate::epochs::Arena;
use crate::pages::{Keep, Pages, ShardId};

/// The part that needs no handshake. It passes to a later thread.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) counts: Counts,
    /// One more than the thread's number in this allocator, or zero until it needs one.
    pub(super) number: AtomicUsize,
    /// A copy of the stash's size, for statistics.
    pub(super) stashed: AtomicUsize,
}

impl Shared {
    #[inline]
    pub(super) fn shard(&self) -> ShardId {
        ShardId::new(self.number.load(Relaxed).saturating_sub(1))
    }
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Local {
    pub(super) bins: [[Bin; CLASSES]; WAYS],
    stash: Stash,
}

impl Local {
    #[inline]
    pub(super) fn with_stash<R>(&mut self, shared: &Shared, f: impl FnOnce(&mut Stash) -> R) -> R {
        let result = f(&mut self.stash);
        shared.stashed.store(self.stash.slabs(), Relaxed);
        result
    }

    /// Parks the arena of `epoch`, which has begun to close, if nothing of it is anywhere else.
    /// Returns the number of its slabs.
    #[inline]
    pub(super) fn park(
        &mut self,
        shared: &Shared,
        arena: &Arena,
        epoch: u64,
        pages: &Pages,
    ) -> Option<usize> {
        let way = way_of(epoch);
        if !self.stash.has_place_for(arena, way) {
            return None;
        }
        let (mut bound, mut cached) = (0, 0);
        for (bin, counts) in self.bins[way].iter().zip(&shared.counts.bins[way]) {
            if bin.epoch() == epoch {
                (bound, cached) = (bound + 1, cached + bin.len(counts));
            }
        }
        let slabs = arena.idle_slabs(bound, cached, MAX_PARKED)?;
        self.with_stash(shared, |stash| stash.park(arena, way, slabs, pages)).then(|| {
            self.rename(way, epoch, PARKED);
            slabs
        })
    }

    /// Opens an epoch in a parked arena, if there is one.
    #[inline]
    pub(super) fn reopen(&mut self, shared: &Shared) -> Option<Epoch> {
        let epoch = self.with_stash(shared, Stash::unpark)?.reopen();
        self.rename(way_of(epoch.id()), PARKED, epoch.id());
        Some(epoch)
    }

    /// Returns the slots of the bound bins that `choose` picks, and unbinds them.
    pub(super) fn release(&mut self, shared: &Shared, choose: impl Fn(&Bin) -> bool) {
        for (bin, class, counts) in self.bound_bins(shared).filter(|(bin, ..)| choose(bin)) {
            bin.release(class, counts);
        }
    }

    /// The same for the bins of one epoch.
    pub(super) fn evict(&mut self, shared: &Shared, epoch: u64) {
        let way = way_of(epoch);
        for class in Class::ALL {
            let bin = &mut self.bins[way][class.index()];
            if bin.epoch() == epoch {
                bin.release(class, &shared.counts.bins[way][class.index()]);
            }
        }
    }

    /// Empties the stash, and returns the number of slabs released.
    pub(super) fn flush_stash(&mut self, shared: &Shared, pages: &Pages, keep: Keep) -> usize {
        self.release(shared, |bin| bin.epoch() == PARKED);
        self.with_stash(shared, |stash| stash.flush(pages, shared.shard(), keep))
    }

    pub(super) fn bound_bins<'a>(
        &'a mut self,
        shared: &'a Shared,
    ) -> impl Iterator<Item = (&'a mut Bin, Class, &'a BinCounts)> {
        let classes = Class::ALL.into_iter().cycle();
        let counts = shared.counts.bins.as_flattened();
        (self.bins.as_flattened_mut().iter_mut().zip(classes).zip(counts))
            .map(|((bin, class), counts)| (bin, class, counts))
            .filter(|(bin, ..)| bin.epoch() != NO_EPOCH)
    }

    #[inline]
    fn rename(&mut self, way: usize, from: u64, to: u64) {
        for bin in self.bins[way].iter_mut().filter(|bin| bin.epoch() == from) {
            bin.rename(to);
        }
    }
}
