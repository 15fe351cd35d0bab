//! Puts each allocator through a piece of work, either for its rate or for its percentiles.

use std::hint::black_box;
use std::sync::Mutex;

use anyhow::{Result, ensure};
use slab_tls::Slab;

use super::allocators::{Allocator, Bumpalo, Jemalloc, Mimalloc, Object, System};
use super::pin::pin;
use crate::harness::{Latencies, Sample, Subject, time_threads};

const SYSTEM: &str = if cfg!(target_env = "gnu") { "glibc" } else { "system malloc" };

/// One round of a workload, for any allocator whose objects may change threads.
pub(super) trait Round: Copy {
    fn run<'a, A: Allocator<Owned<'a>: Send>>(self, allocator: &'a A) -> Result<Sample>;
}

/// Ours and the mallocs.
pub(super) fn mallocs<'a>(round: impl Round + 'a) -> Vec<Subject<'a>> {
    vec![
        Subject::ours(move || round.run(&Slab::new())),
        Subject::peer(SYSTEM, move || round.run(&System)),
        Subject::peer("mimalloc", move || round.run(&Mimalloc)),
        Subject::peer("jemalloc", move || round.run(&Jemalloc)),
    ]
}

/// The same, with the slow ones: ours with the cache off, and sharded-slab.
pub(super) fn line_up<'a>(round: impl Round + 'a) -> Vec<Subject<'a>> {
    let cache_off = || Slab::builder().thread_cache(false).build();
    let sharded = sharded_slab::Slab::<Object>::new;
    let mut subjects = mallocs(round);
    subjects.insert(1, Subject::variant("cache off", move || round.run(&cache_off()?)));
    subjects.push(Subject::peer("sharded-slab", move || round.run(&sharded())));
    subjects
}

/// Runs one operation, and may time it.
pub(super) trait Clock {
    fn op<R>(&mut self, op: impl FnOnce() -> R) -> R;

    /// Frees an object, and says whether it still held `stamp`.
    fn free<A: Allocator>(&mut self, allocator: &A, owned: A::Owned<'_>, stamp: u64) -> bool;
}

pub(super) struct Untimed;

impl Clock for Untimed {
    #[inline(always)]
    fn op<R>(&mut self, op: impl FnOnce() -> R) -> R {
        op()
    }

    #[inline(always)]
    fn free<A: Allocator>(&mut self, allocator: &A, owned: A::Owned<'_>, stamp: u64) -> bool {
        allocator.free(owned, stamp)
    }
}

impl Clock for Latencies {
    #[inline(always)]
    fn op<R>(&mut self, op: impl FnOnce() -> R) -> R {
        self.time(op)
    }

    /// The check is not timed: its cache miss would be every subject's whole tail.
    #[inline(always)]
    fn free<A: Allocator>(&mut self, allocator: &A, owned: A::Owned<'_>, stamp: u64) -> bool {
        let intact = black_box(allocator.holds(&owned, stamp));
        self.time(|| allocator.release(owned));
        intact
    }
}

/// What a round reports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    /// The time for one object, which is an allocation and a free.
    Rate,
    /// Percentiles over allocations, frees and closes, each timed alone.
    Latency,
}

/// One thread's share of a round, warmed up and ready to be timed.
pub(super) trait Job {
    /// Says whether every object was intact.
    fn run(&mut self, clock: &mut impl Clock) -> bool;
}

impl Measure {
    /// Runs a job of `objects` objects on each of `threads` threads.
    pub(super) fn jobs<J: Job>(
        self,
        threads: usize,
        objects: usize,
        prepare: impl Fn(usize) -> J + Sync,
    ) -> Result<Sample> {
        let merged = &Mutex::new(Latencies::default());
        let rate = time_threads(threads, objects, |thread| {
            pin(thread, threads);
            let mut job = prepare(thread);
            let room = if self == Self::Latency { 3 * objects } else { 0 };
            let mut latencies = Latencies::with_capacity(room);
            move || {
                let intact = match self {
                    Self::Rate => job.run(&mut Untimed),
                    Self::Latency => job.run(&mut latencies),
                };
                ensure!(intact, "an object was overwritten or lost");
                merged.lock().expect("merging does not panic").merge(latencies);
                // Dropped once the clock has stopped.
                Ok(job)
            }
        })?;
        Ok(match self {
            Self::Rate => rate,
            Self::Latency => std::mem::take(&mut *merged.lock().expect("as above")).into_sample(),
        })
    }
}

/// Work in which each thread frees only its own objects.
pub(super) trait Local: Copy + Sync {
    /// How many objects each thread allocates while it is timed.
    fn objects(self) -> usize;

    /// Threads share the two open `epochs`.
    fn job<A: Allocator>(self, allocator: &A, epochs: [A::Epoch; 2], thread: usize) -> impl Job;
}

/// Local work on some threads.
#[derive(Clone, Copy)]
pub(super) struct OnThreads<W> {
    pub(super) work: W,
    pub(super) threads: usize,
    pub(super) measure: Measure,
}

impl<W: Local> OnThreads<W> {
    pub(super) fn run_local<A: Allocator>(self, allocator: &A) -> Result<Sample> {
        let epochs = [allocator.open(), allocator.open()];
        let job = |thread| self.work.job(allocator, epochs, thread);
        self.measure.jobs(self.threads, self.work.objects(), job)
    }

    pub(super) fn floor<'a>(self) -> Subject<'a>
    where
        W: 'a,
    {
        Subject::floor("bumpalo", move || self.run_local(&Bumpalo))
    }
}

impl<W: Local> Round for OnThreads<W> {
    fn run<'a, A: Allocator<Owned<'a>: Send>>(self, allocator: &'a A) -> Result<Sample> {
        self.run_local(allocator)
    }
}
