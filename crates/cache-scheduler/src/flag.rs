//! The wait-free hand-over of a wake.
//!
//! A waker swaps its task's `woken` to true. The first to do so also sets the task's bit in `news`,
//! and then rings the timekeeper, which takes the bits and queues those tasks. A list would need a
//! retry loop to push, or would let a waker that is preempted hide the others' wakes.
//!
//! A run starts by swapping `woken` to false. Every write to it is a read-modify-write, so that swap
//! acquires from each waker before it, and the first waker after it starts the hand-over again.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::queue::TaskId;
use crate::system::{AtomicBool, AtomicUsize};

const GROUP: usize = usize::BITS as usize;

struct Group {
    news: AtomicUsize,
    woken: [AtomicBool; GROUP],
}

/// The wakers' side, for one task.
pub(crate) struct Flag {
    group: Arc<Group>,
    place: usize,
}

impl Flag {
    /// Returns whether the caller has to ring the timekeeper.
    #[inline]
    pub(crate) fn raise(&self) -> bool {
        let first = !self.group.woken[self.place].swap(true, Release);
        if first {
            self.group.news.fetch_or(1 << self.place, Release);
        }
        first
    }
}

/// The scheduler's side, for all tasks.
#[derive(Default)]
pub(crate) struct Flags(Vec<Arc<Group>>);

impl Flags {
    /// A lowered flag for a new task.
    pub(crate) fn issue(&mut self, id: TaskId) -> Flag {
        while self.0.len() <= id / GROUP {
            let woken = std::array::from_fn(|_| AtomicBool::new(false));
            self.0.push(Arc::new(Group { news: AtomicUsize::new(0), woken }));
        }
        self.lower(id);
        Flag { group: Arc::clone(&self.0[id / GROUP]), place: id % GROUP }
    }

    pub(crate) fn lower(&self, id: TaskId) {
        self.0[id / GROUP].woken[id % GROUP].swap(false, Acquire);
    }

    /// Calls `f` for each task that was woken since the last call, and has not run since.
    pub(crate) fn collect(&self, mut f: impl FnMut(TaskId)) {
        for (index, group) in self.0.iter().enumerate() {
            let mut news = group.news.swap(0, Acquire);
            while news != 0 {
                let place = news.trailing_zeros() as usize;
                news &= news - 1;
                if group.woken[place].load(Relaxed) {
                    f(index * GROUP + place);
                }
            }
        }
    }
}
