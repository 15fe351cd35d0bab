//! One thread takes objects and writes to them, and another reads and returns them.
//!
//! Loans cross in crates of [`CRATE`], so that the figure is more the pool's than the channel's.
//! Filling a crate still waits for the cache lines that the consumer has just read. One workload
//! writes over each crate first, to show the pools with that wait taken out.

use std::hint::{black_box, spin_loop};
use std::mem::MaybeUninit;
use std::thread::yield_now;

use anyhow::Result;
use crossbeam_queue::ArrayQueue;
use crossbeam_utils::CachePadded;

use super::lenders::{Lender, MAX_IDLE, pools};
use super::objects::{NODES, PAGES, Task, ensure_intact};
use super::pace::{paced, workload};
use crate::Bench;
use crate::harness::{Metric, Sample, time_threads};

const CRATE: usize = 128;
const CRATES: usize = 4;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    compare(bench, "producer to consumer, 4 KiB pages", PAGES)?;
    compare(bench, "producer to consumer, 64 B nodes", NODES)?;
    compare_with(bench, "producer to consumer, 64 B nodes, warmed crates", NODES, Crates::Warm)
}

/// Compares every pool on `task`.
pub(super) fn compare<K: Task>(bench: &mut Bench, name: &str, task: K) -> Result<()> {
    compare_with(bench, name, task, Crates::Cold)
}

/// Whether the producer holds a crate's cache lines when it starts to fill it.
#[derive(Clone, Copy, PartialEq)]
enum Crates {
    Warm,
    Cold,
}

fn compare_with<K: Task>(bench: &mut Bench, name: &str, task: K, crates: Crates) -> Result<()> {
    bench.compare(workload(bench, name), || Ok(pools!(K::Object, SlabByKey, measure(task, crates))))
}

fn measure<L, K: Task>(task: K, crates: Crates) -> impl FnMut() -> Result<Sample>
where
    L: Lender<K::Object> + 'static,
    for<'a> L::Loan<'a>: Send,
{
    paced(task.period(), move |repeats| {
        let loans = repeats * task.period();
        let warm_up = loans.min(8 * CRATES * CRATE);
        let lender = CachePadded::new(L::with_room(MAX_IDLE));
        let belt = Belt::new();
        let sample = time_threads(2, loans, |thread| {
            let (lender, belt) = (&*lender, &belt);
            let work = move |loans| match thread {
                0 => produce(lender, task, belt, crates, loans),
                _ => consume(lender, task, belt, loans),
            };
            let warm = work(warm_up);
            move || warm.and(work(loans))
        })?;
        // The two threads share each operation, where the harness counts one for each.
        let figure = |metric, scale| sample.get(metric).map_or(f64::NAN, |value| value * scale);
        Ok(Sample::of(Metric::TIME, figure(&Metric::TIME, 1.0))
            .with(Metric::CPU, figure(&Metric::CPU, 2.0))
            .with(Metric::THROUGHPUT, figure(&Metric::THROUGHPUT, 0.5)))
    })
}

/// Carries full crates to the consumer, and empty ones back.
struct Belt<Loan> {
    full: ArrayQueue<Vec<Loan>>,
    empty: ArrayQueue<Vec<Loan>>,
}

impl<Loan> Belt<Loan> {
    fn new() -> Self {
        let belt = Self { full: ArrayQueue::new(CRATES), empty: ArrayQueue::new(CRATES) };
        (0..CRATES).for_each(|_| send(&belt.empty, Vec::with_capacity(CRATE)));
        belt
    }
}

fn send<T>(queue: &ArrayQueue<T>, item: T) {
    assert!(queue.push(item).is_ok(), "each queue has room for every crate");
}

fn receive<T>(queue: &ArrayQueue<T>) -> T {
    loop {
        for _ in 0..100 {
            if let Some(item) = queue.pop() {
                return item;
            }
            spin_loop();
        }
        yield_now();
    }
}

#[inline(never)]
fn produce<'a, L: Lender<K::Object>, K: Task>(
    lender: &'a L,
    task: K,
    belt: &Belt<L::Loan<'a>>,
    crates: Crates,
    loans: usize,
) -> Result<()> {
    for first in (0..loans).step_by(CRATE) {
        let mut load = receive(&belt.empty);
        if crates == Crates::Warm {
            load.spare_capacity_mut().fill_with(MaybeUninit::zeroed);
            black_box(&mut load);
        }
        let numbers = first..loans.min(first + CRATE);
        load.extend(numbers.map(|number| lender.lend(|object| task.write(object, number))));
        send(&belt.full, load);
    }
    Ok(())
}

#[inline(never)]
fn consume<'a, L: Lender<K::Object>, K: Task>(
    lender: &'a L,
    task: K,
    belt: &Belt<L::Loan<'a>>,
    loans: usize,
) -> Result<()> {
    let mut intact = true;
    for first in (0..loans).step_by(CRATE) {
        let mut load = receive(&belt.full);
        for (number, loan) in (first..).zip(load.drain(..)) {
            intact &= lender.settle(loan, |object| task.check(object, number));
        }
        send(&belt.empty, load);
    }
    ensure_intact(intact)
}
