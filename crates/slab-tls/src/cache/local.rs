//! One thread's state, which one thread at a time may use.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bin::Bin;
use super::counts::Counts;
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
    /// By class and then way, so that a way is as far from the next here as it is in the counts.
    pub(super) bins: [[Bin; WAYS]; CLASSES],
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
        for (bin, _) in self.bins_of(way, epoch) {
            (bound, cached) = (bound + 1, cached + bin.len());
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
    pub(super) fn release(&mut self, choose: impl Fn(&Bin) -> bool) {
        for (bin, class) in self.bound_bins().filter(|(bin, _)| choose(bin)) {
            bin.release(class);
        }
    }

    /// The same for the bins of one epoch.
    pub(super) fn evict(&mut self, epoch: u64) {
        self.bins_of(way_of(epoch), epoch).for_each(|(bin, class)| bin.release(class));
    }

    /// Empties the stash, and returns the number of slabs released.
    pub(super) fn flush_stash(&mut self, shared: &Shared, pages: &Pages, keep: Keep) -> usize {
        self.release(|bin| bin.epoch() == PARKED);
        self.with_stash(shared, |stash| stash.flush(pages, shared.shard(), keep))
    }

    pub(super) fn bound_bins(&mut self) -> impl Iterator<Item = (&mut Bin, Class)> {
        (self.bins.iter_mut().zip(Class::ALL))
            .flat_map(|(ways, class)| ways.iter_mut().map(move |bin| (bin, class)))
            .filter(|(bin, _)| bin.epoch() != NO_EPOCH)
    }

    #[inline]
    fn bins_of(&mut self, way: usize, epoch: u64) -> impl Iterator<Item = (&mut Bin, Class)> {
        let bins = self.bins.iter_mut().map(move |ways| &mut ways[way]);
        bins.zip(Class::ALL).filter(move |(bin, _)| bin.epoch() == epoch)
    }

    #[inline]
    fn rename(&mut self, way: usize, from: u64, to: u64) {
        self.bins_of(way, from).for_each(|(bin, _)| bin.rename(to));
    }
}
