//! Every idle object of one pool: the threads' caches, in front of the shared level.
//!
//! No user code runs while a thread is inside its slot, so hooks and destructors are free to panic
//! or to use the pool. The exception is an exiting thread, which has no slot to re-enter.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::{iter, ptr};
use std::thread;

use super::cache::Sizes;
use super::loans::Loans;
use super::object::{Object, drop_each};
use super::shared::SharedLevel;
use super::stats::{Event, Stray, Totals};
use super::sync::yield_now;
use super::threads::{Entered, Held, Posted, Threads};

/// A thread that drops objects for want of room calls in the others' loans once in this many. A
/// recall interrupts every running thread.
const RECALL_PERIOD: u64 = 4096;

pub(super) struct Levels<T: Send + 'static> {
    threads: Threads<T>,
    shared: Arc<SharedLevel<T>>,
    loans: Arc<Loans>,
    sizes: Sizes,
    stray: Stray,
}

impl<T: Send + 'static> Levels<T> {
    pub(super) fn new(sizes: Sizes, max_idle: usize) -> Self {
        let (shared, loans) = (Arc::new(SharedLevel::new(max_idle, sizes.batch)), Arc::default());
        let (heir, creditor) = (Arc::clone(&shared), Arc::clone(&loans));
        let threads = Threads::new(sizes, move |slot| retire(slot, &heir, &creditor));
        Self { threads, shared, loans, sizes, stray: Stray::default() }
    }

    pub(super) fn sizes(&self) -> Sizes {
        self.sizes
    }

    pub(super) fn shared(&self) -> &SharedLevel<T> {
        &self.shared
    }

    pub(super) fn loans(&self) -> &Loans {
        &self.loans
    }

    /// The count, for a call that may let another thread free these levels.
    pub(super) fn share_loans(&self) -> Arc<Loans> {
        Arc::clone(&self.loans)
    }

    /// This thread's slot, where entering it is quick. A thread's first use finds none.
    #[inline]
    pub(super) fn enter_quickly(&self) -> Option<Entered<'_, T>> {
        self.threads.enter_quickly()
    }

    /// Takes an idle object from either level.
    #[inline(always)]
    pub(super) fn take(&self) -> Option<Object<T>> {
        if self.sizes.capacity > 0
            && let Some(mut own) = self.threads.enter()
        {
            // Some threads can never enter quickly.
            return own.try_take().or_else(|| self.take_through(own));
        }
        self.take_directly()
    }

    #[inline(never)]
    fn take_through(&self, mut own: Entered<'_, T>) -> Option<Object<T>> {
        let mut held = own.held();
        let (ledger, is_review_due) = (&held.posted().ledger, held.is_review_due());
        let mut cache = held.cache();
        if cache.is_closed() {
            drop(cache);
            return self.open_and_take(own);
        }
        if cache.objects.is_empty() {
            cache.refill(&self.shared);
            return cache.objects.pop().inspect(|_| ledger.add(Event::SharedHit, 1));
        }
        if is_review_due {
            cache.review(&self.shared);
        }
        let object = cache.objects.pop();
        drop(cache);
        held.count_hit();
        drop(own);
        if is_review_due {
            self.threads.favour();
        }
        object
    }

    #[inline]
    fn take_directly(&self) -> Option<Object<T>> {
        self.shared.pop().inspect(|_| self.record(Event::SharedHit, 1))
    }

    /// Stores an object in either level, or hands it back if both are full.
    #[inline(always)]
    pub(super) fn put(&self, object: Object<T>) -> Result<(), Object<T>> {
        if self.sizes.capacity > 0
            && let Some(mut own) = self.threads.enter()
        {
            return own.try_put(object).or_else(|object| self.put_through(own, object));
        }
        self.shared.push(object)
    }

    #[inline(never)]
    fn put_through(&self, mut own: Entered<'_, T>, object: Object<T>) -> Result<(), Object<T>> {
        let mut held = own.held();
        let mut cache = held.cache();
        if cache.is_closed() {
            drop(cache);
            return self.open_and_put(own, object);
        }
        cache.put(object, &self.shared)
    }

    #[cold]
    #[inline(never)]
    fn open_and_take(&self, own: Entered<'_, T>) -> Option<Object<T>> {
        if self.open(own) { self.take() } else { self.take_directly() }
    }

    #[cold]
    #[inline(never)]
    fn open_and_put(&self, own: Entered<'_, T>, object: Object<T>) -> Result<(), Object<T>> {
        if self.open(own) { self.put(object) } else { self.shared.push(object) }
    }

    /// False if there is no memory for the cache.
    fn open(&self, mut own: Entered<'_, T>) -> bool {
        let is_open = own.held().cache().open();
        drop(own);
        self.threads.favour();
        is_open
    }

    /// Now and then, takes back the room that other threads have borrowed, and says whether it did.
    /// One that has gone to sleep would otherwise keep it from those that work.
    pub(super) fn recall_room(&self) -> bool {
        let lent = self.shared.lent();
        if lent == 0 {
            return false;
        }
        let is_due = |own: &&Posted| {
            let [dropped, recalls] =
                [Event::Overflowed, Event::Recall].map(|e| own.ledger.count(e));
            (dropped + recalls).is_multiple_of(RECALL_PERIOD)
        };
        let Some(own) = self.threads.current().filter(is_due) else {
            return false;
        };
        if self.threads.enter().is_none_or(|mut own| own.held().cache().borrowed() == lent) {
            return false;
        }
        own.ledger.add(Event::Recall, 1);
        self.threads.try_visit(|mut slot| {
            if !ptr::eq(own, slot.posted()) {
                slot.cache().repay(&self.shared);
            }
        });
        true
    }

    /// Drops the idle objects of both levels. Returns how many, and the first destructor's panic.
    pub(super) fn clear(&self) -> (usize, thread::Result<()>) {
        let (mut count, mut outcome) = (0, Ok(()));
        // The caches come first, because an exiting thread moves its objects to the shared level.
        // One round does, unless memory is exhausted: then each empties at least one cache.
        for _ in self.threads.posted() {
            let (mut haul, mut complete) = (Vec::new(), true);
            self.threads.visit(|mut slot| complete &= slot.cache().drain(&mut haul, &self.shared));
            count += haul.len();
            outcome = outcome.and(drop_each(haul));
            if complete {
                break;
            }
        }
        // Bounded, so that it ends while other threads go on returning objects.
        let shared = iter::from_fn(|| self.shared.pop()).take(self.shared.len());
        outcome = outcome.and(drop_each(shared.inspect(|_| count += 1)));
        (count, outcome)
    }

    /// Drops the objects that were not needed since the last call, but leaves `keep` in the shared
    /// level. Returns whether another call could find any.
    pub(super) fn expire(&self, keep: usize) -> bool {
        let unneeded = self.shared.restart_watch();
        let (mut haul, mut open) = (Vec::new(), false);
        let skipped =
            self.threads.try_visit(|mut slot| open |= slot.cache().expire(&mut haul, &self.shared));
        let spare = |object| match self.shared.len() < keep {
            true => self.shared.push(object).err(),
            false => Some(object),
        };
        let shared = iter::from_fn(|| (self.shared.len() > keep).then(|| self.shared.pop())?);
        let expired = haul.into_iter().filter_map(spare).chain(shared.take(unneeded));
        // There is no caller to pass a panic to, and the panic hook has reported it.
        let _ = drop_each(expired.inspect(|_| self.stray.add(Event::Expired, 1)));
        open || skipped > 0 || self.shared.len() > keep
    }

    /// This thread's slot, if owned guards may be counted there.
    pub(super) fn open_tab(&self) -> Option<Entered<'_, T>> {
        let mut own = self.threads.enter()?;
        let mut held = own.held();
        let sign = &held.posted().sign;
        self.loans.open_tab(held.tab(), sign).then_some(own)
    }

    /// Moves every thread's count of owned guards to `loans`, for good.
    pub(super) fn close_tabs(&self) {
        self.loans.refuse_tabs();
        // Not `visit`, which skips busy threads if an exiting thread's destructor led here.
        while self.threads.posted().any(|posted| posted.sign.is_up()) {
            if self.threads.try_visit(|mut slot| close_tab(&mut slot, &self.loans)) > 0 {
                yield_now();
            }
        }
    }

    #[inline]
    pub(super) fn record(&self, event: Event, count: usize) {
        match self.threads.current() {
            Some(posted) => posted.ledger.add(event, count),
            None => self.stray.add(event, count),
        }
    }

    pub(super) fn totals(&self) -> Totals {
        let mut totals = Totals::new(&self.stray, self.shared.len());
        for posted in self.threads.posted() {
            totals.add(&posted.ledger, posted.gauge().hits(), posted.gauge().len());
        }
        totals
    }
}

fn close_tab<T>(slot: &mut Held<'_, T>, loans: &Loans) {
    let sign = &slot.posted().sign;
    loans.close_tab(slot.tab(), sign);
}

/// Empties an exiting thread's cache into the shared level, and drops what does not fit.
fn retire<T>(mut slot: Held<'_, T>, shared: &SharedLevel<T>, loans: &Loans) {
    // First, because a destructor may drop the pool, which waits for every tab.
    close_tab(&mut slot, loans);
    let rest = slot.cache().bequeath(shared);
    slot.posted().ledger.add(Event::Overflowed, rest.len());
    // An exiting thread has no caller to pass a panic to, and the panic hook has reported it.
    let _ = drop_each(rest);
}

#[cfg(all(test, not(loom)))]
mod tests {
    use crate::Pool;

    fn burst(pool: &Pool<u8>, objects: usize) {
        drop(alloc::vec::Vec::from_iter((0..objects).map(|_| pool.get())));
    }

    /// What is left after a sweep, and whether the sweeps go on.
    fn sweep(pool: &Pool<u8>, keep: usize) -> (usize, bool) {
        let more = pool.levels().expire(keep);
        (pool.len(), more)
    }

    #[test]
    fn the_second_sweep_after_a_burst_drops_it_and_is_the_last() {
        for (bursts, keep) in [(1, 0), (3, 0), (1, 10), (3, 100)] {
            let pool = Pool::default();
            (0..bursts).for_each(|_| burst(&pool, 500));
            assert_eq!([(); 2].map(|()| sweep(&pool, keep)), [(500, true), (keep, false)]);
            assert_eq!(pool.levels().shared().lent(), 0);
        }
    }

    #[test]
    fn a_sweep_leaves_just_what_was_needed_since_the_last() {
        let shared_only = || Pool::builder(|| 0).local_capacity(0).build().unwrap();
        for (pool, bursts) in [(Pool::default(), 1), (Pool::default(), 3), (shared_only(), 1)] {
            (0..bursts).for_each(|_| burst(&pool, 512));
            sweep(&pool, 0);
            for needed in [512, 256, 256, 20, 1] {
                burst(&pool, needed);
                assert_eq!(sweep(&pool, 0), (needed, true));
            }
            assert_eq!(pool.stats().created, 512);
        }
    }
}
