//! What a pool counts. Each thread writes its own ledger, and a reader adds them up.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Cause, Figure, Snapshot, Tally};

/// A pool's counters since it was built, from [`Pool::stats`](crate::Pool::stats).
///
/// They are exact once the threads that use the pool are quiet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Takes served by the calling thread's cache.
    pub local_hits: u64,
    /// Takes served by the shared level. The rest of the batch fetched then counts as local hits.
    pub shared_hits: u64,
    /// Objects that the factory made, prefill included.
    pub created: u64,
    /// Objects that the pool dropped: for want of room, because of a hook, in `trim`, or after the
    /// idle timeout.
    pub discarded: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    SharedHit,
    Miss,
    Prefilled,
    /// Dropped because both levels were full.
    Overflowed,
    /// Dropped because `keep` said so, or a hook panicked.
    Rejected,
    Expired,
    /// Not an object: a call for the room that other threads have borrowed.
    Recall,
    Trimmed,
}

const EVENTS: usize = Event::Trimmed as usize + 1;

/// One thread's counts. They pass to the next thread that takes its slot.
#[derive(Default)]
pub(super) struct Ledger {
    events: [Tally; EVENTS],
}

impl Ledger {
    #[inline]
    pub(super) fn add(&self, event: Event, count: usize) {
        self.events[event as usize].add(count as u64);
    }

    #[inline]
    pub(super) fn count(&self, event: Event) -> u64 {
        self.events[event as usize].get()
    }
}

/// The counts of threads that have no ledger: the scheduler's, and those that are exiting or found no
/// memory for one.
#[derive(Default)]
pub(super) struct Stray([AtomicU64; EVENTS]);

impl Stray {
    pub(super) fn add(&self, event: Event, count: usize) {
        self.0[event as usize].fetch_add(count as u64, Relaxed);
    }
}

/// All ledgers, added up.
pub(super) struct Totals {
    events: [u64; EVENTS],
    local_hits: u64,
    pub(super) idle: usize,
}

impl Totals {
    pub(super) fn new(stray: &Stray, shared_len: usize) -> Self {
        let events = stray.0.each_ref().map(|count| count.load(Relaxed));
        Self { events, local_hits: 0, idle: shared_len }
    }

    pub(super) fn add(&mut self, ledger: &Ledger, local_hits: u64, cached: usize) {
        self.local_hits += local_hits;
        self.idle += cached;
        for (total, tally) in self.events.iter_mut().zip(&ledger.events) {
            *total += tally.get();
        }
    }

    fn of(&self, event: Event) -> u64 {
        self.events[event as usize]
    }

    pub(super) fn stats(&self) -> Stats {
        Stats {
            local_hits: self.local_hits,
            shared_hits: self.of(Event::SharedHit),
            created: self.of(Event::Miss) + self.of(Event::Prefilled),
            discarded: self.of(Event::Overflowed)
                + self.of(Event::Rejected)
                + self.of(Event::Expired)
                + self.of(Event::Trimmed),
        }
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let stats = self.stats();
        let counters = [
            ("local_hits", "Takes served by the calling thread's cache.", stats.local_hits),
            ("shared_hits", "Takes served by the shared level.", stats.shared_hits),
            ("objects_made", "Objects made by the factory, prefill included.", stats.created),
        ];
        let snapshot = Snapshot::new(stats.local_hits + stats.shared_hits, self.of(Event::Miss))
            .with_entries(self.idle as u64)
            .with_evictions(Cause::Size, self.of(Event::Overflowed))
            .with_evictions(Cause::Expired, self.of(Event::Expired))
            .with_evictions(Cause::Explicit, self.of(Event::Rejected) + self.of(Event::Trimmed));
        counters.into_iter().fold(snapshot, |snapshot, (name, help, value)| {
            snapshot.with_figure(Figure::counter(name, help, value))
        })
    }
}
