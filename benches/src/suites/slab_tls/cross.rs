//! Objects that one thread allocates and another frees.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

use anyhow::Result;

use super::allocators::Allocator;
use super::subjects::{Clock, Job, Measure, Round};
use crate::harness::Sample;

/// Objects travel this many at a time, so that the channel costs next to nothing.
const BATCH: usize = 1024;
/// How many batches a producer may be ahead of its consumer.
const IN_FLIGHT: usize = 4;

/// A ring of producers, each of which frees what the one before it allocates. A single producer
/// has a second thread that only frees.
#[derive(Clone, Copy)]
pub(super) struct CrossThread {
    pub(super) producers: usize,
    pub(super) objects: usize,
    pub(super) measure: Measure,
}

/// One end of a link. Full batches go one way, and their empty vectors come back.
struct End<T> {
    send: Sender<Vec<T>>,
    receive: Receiver<Vec<T>>,
}

impl<T> End<T> {
    /// The producer's end, then the consumer's.
    fn link() -> (Self, Self) {
        let ((send_full, full), (send_empty, empty)) = (channel(), channel());
        for _ in 0..IN_FLIGHT {
            send_empty.send(Vec::with_capacity(BATCH)).expect("the receiver is here");
        }
        (Self { send: send_full, receive: empty }, Self { send: send_empty, receive: full })
    }

    /// Does not sleep, because waking would cost more than a batch.
    fn wait(&self) -> Option<Vec<T>> {
        loop {
            match self.receive.try_recv() {
                Err(TryRecvError::Empty) => std::thread::yield_now(),
                result => return result.ok(),
            }
        }
    }
}

struct CrossJob<'a, A: Allocator> {
    allocator: &'a A,
    epoch: A::Epoch,
    batches: usize,
    produce: Option<End<A::Owned<'a>>>,
    consume: Option<End<A::Owned<'a>>>,
}

impl Round for CrossThread {
    fn run<'a, A: Allocator<Owned<'a>: Send>>(self, allocator: &'a A) -> Result<Sample> {
        let threads = self.producers.max(2);
        let mut ends: Vec<_> = (0..threads).map(|_| (None, None)).collect();
        for producer in 0..self.producers {
            let (produce, consume) = End::link();
            ends[producer].0 = Some(produce);
            ends[(producer + 1) % threads].1 = Some(consume);
        }
        let (ends, epoch, batches) = (Mutex::new(ends), allocator.open(), self.objects / BATCH);
        self.measure.jobs(threads, batches * BATCH, |thread| {
            let (produce, consume) = std::mem::take(&mut ends.lock().expect("no panic")[thread]);
            let warm: Vec<_> = (0..BATCH * IN_FLIGHT).map(|_| allocator.alloc(epoch, 0)).collect();
            assert!(warm.into_iter().all(|object| allocator.free(object, 0)));
            CrossJob { allocator, epoch, batches, produce, consume }
        })
    }
}

impl<A: Allocator> Job for CrossJob<'_, A> {
    #[inline(never)]
    fn run(&mut self, clock: &mut impl Clock) -> bool {
        let (allocator, epoch, mut intact) = (self.allocator, self.epoch, true);
        for number in 0..self.batches {
            let stamps = (number * BATCH) as u64..((number + 1) * BATCH) as u64;
            if let Some(end) = &self.produce {
                let Some(mut batch) = end.wait() else { return false };
                for stamp in stamps.clone() {
                    batch.push(clock.op(|| allocator.alloc(epoch, stamp)));
                }
                intact &= end.send.send(batch).is_ok();
            }
            if let Some(end) = &self.consume {
                let Some(mut batch) = end.wait() else { return false };
                for (object, stamp) in batch.drain(..).zip(stamps) {
                    intact &= clock.free(allocator, object, stamp);
                }
                // The producer leaves once it has sent its last batch.
                let _ = end.send.send(batch);
            }
        }
        intact
    }
}
