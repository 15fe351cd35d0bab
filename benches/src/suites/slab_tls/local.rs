//! Generated work in which each thread frees its own objects.

use std::hint::black_box;

use super::allocators::Allocator;
use super::subjects::{Clock, Job, Local, Untimed};

/// Keeps one thread's stamps apart from another's.
pub(super) fn first_stamp(thread: usize) -> u64 {
    (thread as u64) << 40
}

/// Allocates an object and frees it.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub(super) objects: usize,
}

struct PairJob<'a, A: Allocator> {
    allocator: &'a A,
    epoch: A::Epoch,
    stamps: std::ops::Range<u64>,
}

impl Local for Pair {
    fn objects(self) -> usize {
        self.objects
    }

    fn job<A: Allocator>(
        self,
        allocator: &A,
        [epoch, _]: [A::Epoch; 2],
        thread: usize,
    ) -> impl Job {
        let first = first_stamp(thread);
        let job = |objects| PairJob { allocator, epoch, stamps: first..first + objects as u64 };
        job(1000).run(&mut Untimed);
        job(self.objects)
    }
}

impl<A: Allocator> Job for PairJob<'_, A> {
    #[inline(never)]
    fn run(&mut self, clock: &mut impl Clock) -> bool {
        let (allocator, epoch, mut intact) = (self.allocator, self.epoch, true);
        for stamp in self.stamps.clone() {
            let object = black_box(clock.op(|| allocator.alloc(epoch, stamp)));
            intact &= clock.free(allocator, object, stamp);
        }
        intact
    }
}

/// Allocates `batch` objects and then frees them in the same order, `batches` times.
#[derive(Clone, Copy)]
pub(super) struct Bulk {
    pub(super) batch: usize,
    pub(super) batches: usize,
    /// How many batches come first, untimed.
    pub(super) warm_ups: usize,
    /// Whether each batch has an epoch of its own, opened before it and closed after it.
    pub(super) rotate: bool,
}

struct BulkJob<'a, A: Allocator> {
    work: Bulk,
    allocator: &'a A,
    epoch: A::Epoch,
    first_stamp: u64,
    live: Vec<A::Owned<'a>>,
}

impl Local for Bulk {
    fn objects(self) -> usize {
        self.batch * self.batches
    }

    fn job<A: Allocator>(
        self,
        allocator: &A,
        [epoch, _]: [A::Epoch; 2],
        thread: usize,
    ) -> impl Job {
        let mut job = BulkJob {
            work: Self { batches: self.warm_ups, ..self },
            allocator,
            epoch,
            first_stamp: first_stamp(thread),
            live: Vec::with_capacity(self.batch),
        };
        job.run(&mut Untimed);
        job.work = self;
        job
    }
}

impl<A: Allocator> Job for BulkJob<'_, A> {
    #[inline(never)]
    fn run(&mut self, clock: &mut impl Clock) -> bool {
        let (allocator, work, mut intact) = (self.allocator, self.work, true);
        let stamps = self.first_stamp..self.first_stamp + work.batch as u64;
        for _ in 0..work.batches {
            let epoch = if work.rotate { allocator.open() } else { self.epoch };
            for stamp in stamps.clone() {
                self.live.push(clock.op(|| allocator.alloc(epoch, stamp)));
            }
            for (object, stamp) in black_box(&mut self.live).drain(..).zip(stamps.clone()) {
                intact &= clock.free(allocator, object, stamp);
            }
            if work.rotate {
                clock.op(|| allocator.close(epoch));
            }
        }
        intact
    }
}

/// Keeps `live` objects, and replaces them one at a time.
#[derive(Clone, Copy)]
pub(super) struct Churn<'a> {
    pub(super) live: usize,
    pub(super) victims: &'a [u32],
    /// Whether allocations take turns between two epochs.
    pub(super) alternate: bool,
}

impl Churn<'_> {
    /// Which object each replacement picks: with chance `recent` one of the last 64 that were
    /// replaced, and otherwise any.
    pub(super) fn victims(live: usize, replacements: usize, recent: f64) -> Vec<u32> {
        let mut rng = fastrand::Rng::with_seed(6);
        let mut victims = Vec::with_capacity(replacements);
        for done in 0..replacements {
            victims.push(if done > 0 && rng.f64() < recent {
                victims[rng.usize(done.saturating_sub(64)..done)]
            } else {
                rng.u32(..live as u32)
            });
        }
        victims
    }
}

struct ChurnJob<'a, 'w, A: Allocator> {
    allocator: &'a A,
    epochs: [A::Epoch; 2],
    victims: &'w [u32],
    first_stamp: u64,
    live: Vec<Option<A::Owned<'a>>>,
}

impl Local for Churn<'_> {
    fn objects(self) -> usize {
        self.victims.len()
    }

    fn job<A: Allocator>(self, allocator: &A, epochs: [A::Epoch; 2], thread: usize) -> impl Job {
        let epochs = [epochs[0], epochs[usize::from(self.alternate)]];
        let first_stamp = first_stamp(thread);
        let fill = |index| Some(allocator.alloc(epochs[index % 2], first_stamp + index as u64));
        let live = (0..self.live).map(fill).collect();
        ChurnJob { allocator, epochs, victims: self.victims, first_stamp, live }
    }
}

impl<A: Allocator> Job for ChurnJob<'_, '_, A> {
    #[inline(never)]
    fn run(&mut self, clock: &mut impl Clock) -> bool {
        let (allocator, first_stamp, mut intact) = (self.allocator, self.first_stamp, true);
        let live = &mut self.live[..];
        for (turn, &victim) in self.victims.iter().enumerate() {
            let (place, stamp) = (&mut live[victim as usize], first_stamp + u64::from(victim));
            let Some(object) = place.take() else { return false };
            intact &= clock.free(allocator, object, stamp);
            *place = Some(clock.op(|| allocator.alloc(self.epochs[turn % 2], stamp)));
        }
        intact
    }
}

impl<A: Allocator> Drop for ChurnJob<'_, '_, A> {
    fn drop(&mut self) {
        let mut objects = self.live.drain(..).zip(self.first_stamp..);
        let intact = objects.all(|(o, stamp)| o.is_some_and(|o| self.allocator.free(o, stamp)));
        assert!(intact || std::thread::panicking(), "an object was overwritten or lost");
    }
}
