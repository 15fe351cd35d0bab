//! Tells the listener of departures, and drops what readers can no longer see.
//!
//! Both run user code, so a thread takes a job out from under the lock to do it. If that code writes
//! to the cache, the garbage that it makes is left for later, which keeps the stack shallow.

use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::Cause;

use crate::context::{self, contain_panic};
use crate::index::Retired;
use crate::reclaim::{Bag, Limbo};
use crate::store::{Budget, Store};
use crate::sync::{Backoff, MutexGuard};

/// Sealing interrupts every running thread, so writers let this many entries gather first...
const SEAL_LEN: usize = 2048;
/// ...or an eighth of the capacity, if that is less but at least this much.
const LEAST_SEAL_WEIGHT: u64 = 64;
/// Writers wait once readers hold back this many entries, plus an eighth of those in the cache...
const STALL_LEN: usize = 8192;
/// ...or, with a weigher, this many entries that together outweigh the capacity.
const LEAST_STALL_LEN: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    Batched,
    Now,
}

pub(super) struct Disposal {
    unannounced: Vec<(Retired, Cause)>,
    limbo: Limbo,
    /// The numbers of the jobs that threads are in the middle of.
    jobs: Vec<u64>,
    next_job: u64,
}

impl Disposal {
    pub(super) fn new() -> Self {
        Self { unannounced: Vec::new(), limbo: Limbo::new(), jobs: Vec::new(), next_job: 0 }
    }

    /// Takes a round's leavings, and says whether it is time to dispose of them.
    pub(super) fn add(
        &mut self,
        departed: &mut Vec<(Retired, Cause)>,
        garbage: &mut Bag,
        budget: &Budget,
    ) -> bool {
        self.unannounced.append(departed);
        departed.shrink_to(SEAL_LEN);
        self.limbo.add(garbage);
        !self.unannounced.is_empty() || self.is_worth_sealing(budget)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.unannounced.is_empty()
            && self.jobs.is_empty()
            && self.limbo.open().is_empty()
            && self.limbo.epochs().is_none()
    }

    fn is_worth_sealing(&self, budget: &Budget) -> bool {
        let open = self.limbo.open();
        open.len() >= SEAL_LEN || open.weight() >= (budget.capacity() / 8).max(LEAST_SEAL_WEIGHT)
    }

    fn is_over_limit(&self, budget: &Budget) -> bool {
        let (len, weight) = self.limbo.held();
        len > STALL_LEN + budget.len() / 8
            || (budget.is_weighted() && len > LEAST_STALL_LEN && weight > budget.capacity())
    }
}

type Locked<'a> = MutexGuard<'a, Disposal>;

impl<K, V> Store<K, V> {
    pub(super) fn dispose(&self, urgency: Urgency) {
        if !context::is_disposing(self.address()) {
            self.dispose_regardless(urgency);
        }
    }

    pub(super) fn dispose_regardless(&self, urgency: Urgency) {
        let mut disposal = self.maintenance.disposal.lock();
        if let Some(listener) = &self.maintenance.listener
            && !disposal.unannounced.is_empty()
        {
            let departed = core::mem::take(&mut disposal.unannounced);
            let mut announced = Bag::default();
            disposal = self.run_job(disposal, || {
                let mut panics = 0;
                for (retired, cause) in departed {
                    let node = self.index.retired(&retired);
                    panics +=
                        u64::from(!contain_panic(|| listener(node.key(), node.value(), cause)));
                    let weight = node.weight();
                    announced.push(retired, weight);
                }
                panics
            });
            disposal.limbo.add(&mut announced);
        }
        if urgency == Urgency::Batched && !disposal.is_worth_sealing(&self.budget) {
            return;
        }
        let unreachable = disposal.limbo.collect(&self.readers);
        let stalled = disposal.is_over_limit(&self.budget);
        if stalled != self.maintenance.is_stalled() {
            self.maintenance.stalled.store(stalled, Relaxed);
        }
        if let Some(garbage) = unreachable {
            drop(self.run_job(disposal, || garbage.free(&self.index)));
        }
    }

    /// Sees off everything that has left so far, but gives up on a reader that stays in its read.
    pub(super) fn finish_disposal(&self) {
        self.wait_for_jobs();
        self.dispose(Urgency::Now);
        let epochs = || self.maintenance.disposal.lock().limbo.epochs();
        if let Some((_, newest)) = epochs() {
            let mut backoff = Backoff::default();
            while !backoff.is_exhausted() && epochs().is_some_and(|(oldest, _)| oldest <= newest) {
                backoff.snooze();
                self.dispose(Urgency::Now);
            }
        }
        self.wait_for_jobs();
    }

    /// Waits for the jobs that have begun, unless the caller might be inside one.
    fn wait_for_jobs(&self) {
        let disposal = &self.maintenance.disposal;
        let later = disposal.lock().next_job;
        let mut backoff = Backoff::default();
        while context::is_outermost() && disposal.lock().jobs.iter().any(|&job| job < later) {
            backoff.snooze();
        }
    }

    /// Runs `job`, which returns how many panics it contained, with the lock released.
    fn run_job<'a>(&'a self, mut disposal: Locked<'a>, job: impl FnOnce() -> u64) -> Locked<'a> {
        let number = disposal.next_job;
        disposal.next_job += 1;
        disposal.jobs.push(number);
        drop(disposal);
        let panics = context::disposing(self.address(), job);
        let mut disposal = self.maintenance.disposal.lock();
        disposal.jobs.retain(|&job| job != number);
        self.maintenance.counts.panics.add(panics);
        disposal
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}
