//! What a pool counts. Each thread writes its own ledger, and a reader adds them up.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU64, AtomicUsize};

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
    /// Objects that the pool dropped: for want of room, because of a hook, or in `trim`.
    pub discarded: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    LocalHit,
    SharedHit,
    Miss,
    Prefilled,
    /// Dropped because both levels were full.
    Overflowed,
    /// Dropped because `keep` said so, or a hook panicked.
    Rejected,
    Trimmed,
}

const EVENTS: usize = Event::Trimmed as usize + 1;

/// One thread's counts. They pass to the next thread that takes its slot.
#[derive(Default)]
pub(super) struct Ledger {
    /// The length of the thread's cache, so that a reader need not interrupt the thread.
    cached: AtomicUsize,
    events: [Tally; EVENTS],
}

impl Ledger {
    #[inline]
    pub(super) fn add(&self, event: Event, count: usize) {
        self.events[event as usize].add(count as u64);
    }

    #[inline]
    pub(super) fn set_cached(&self, len: usize) {
        self.cached.store(len, Relaxed);
    }
}

/// The counts of threads that have no ledger, because they are exiting.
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
    pub(super) idle: usize,
}

impl Totals {
    pub(super) fn sum<'a>(
        ledgers: impl Iterator<Item = &'a Ledger>,
        stray: &Stray,
        shared_len: usize,
    ) -> Self {
        let mut events = stray.0.each_ref().map(|count| count.load(Relaxed));
        let mut idle = shared_len;
        for ledger in ledgers {
            idle += ledger.cached.load(Relaxed);
            for (total, tally) in events.iter_mut().zip(&ledger.events) {
                *total += tally.get();
            }
        }
        Self { events, idle }
    }

    fn of(&self, event: Event) -> u64 {
        self.events[event as usize]
    }

    pub(super) fn stats(&self) -> Stats {
        Stats {
            local_hits: self.of(Event::LocalHit),
            shared_hits: self.of(Event::SharedHit),
            created: self.of(Event::Miss) + self.of(Event::Prefilled),
            discarded: self.of(Event::Overflowed)
                + self.of(Event::Rejected)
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
            .with_evictions(Cause::Explicit, self.of(Event::Rejected) + self.of(Event::Trimmed));
        counters.into_iter().fold(snapshot, |snapshot, (name, help, value)| {
            snapshot.with_figure(Figure::counter(name, help, value))
        })
    }
}
