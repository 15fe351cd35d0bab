//! Each thread takes a burst of objects from one pool, and then returns them.

use std::sync::Arc;

use anyhow::Result;
use crossbeam_utils::CachePadded;

use super::lenders::{
    LINEAR, Lender, Linear, MAX_IDLE, ObjectPool, Opool, Ours, SPIN_LOCK, Slab, Spares, SpinLock,
    pools,
};
use super::objects::{NODES, Node, PAGES, Task, ensure_intact};
use super::pace::{paced, workload};
use crate::Bench;
use crate::harness::{Sample, Subject, time_threads};

/// The burst sizes that the block and the pool are measured at.
pub(super) const BURSTS: [usize; 3] = [1, 16, 256];

/// About twice what the largest fixed cache holds.
const LARGE_BURST: usize = 500;

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    for burst in BURSTS.into_iter().chain([LARGE_BURST]) {
        compare(bench, &format!("pool of 4 KiB pages, burst {burst}"), PAGES, burst)?;
    }
    for burst in BURSTS.into_iter().chain([LARGE_BURST]) {
        compare(bench, &format!("pool of 64 B nodes, burst {burst}"), NODES, burst)?;
    }
    for threads in bench.options().thread_counts() {
        bench.compare(workload(bench, "owned guards").threads(threads), || {
            Ok(vec![
                Subject::ours(measure::<Arc<Ours<Node>>, _>(NODES, threads, 1)),
                Subject::peer("opool", measure::<Arc<Opool<Node>>, _>(NODES, threads, 1)),
                Subject::peer(LINEAR, measure::<Arc<Linear<Node>>, _>(NODES, threads, 1)),
                Subject::peer(SPIN_LOCK, measure::<Arc<SpinLock<Node>>, _>(NODES, threads, 1)),
                Subject::peer(
                    "object-pool",
                    measure::<Arc<ObjectPool<Node>>, _>(NODES, threads, 1),
                ),
                Subject::peer("sharded-slab", measure::<Arc<Slab<Node>>, _>(NODES, threads, 1)),
            ])
        })?;
    }
    Ok(())
}

/// Compares every pool on `task`, at each thread count.
pub(super) fn compare<K: Task>(bench: &mut Bench, name: &str, task: K, burst: usize) -> Result<()> {
    for threads in bench.options().thread_counts() {
        bench.compare(workload(bench, name).threads(threads), || {
            let mut subjects = pools!(K::Object, Slab, measure(task, threads, burst));
            subjects.push(Subject::floor("Vec", measure::<Spares, _>(task, threads, burst)));
            Ok(subjects)
        })?;
    }
    Ok(())
}

fn measure<L: Lender<K::Object>, K: Task>(
    task: K,
    threads: usize,
    burst: usize,
) -> impl FnMut() -> Result<Sample> {
    paced(task.period(), move |repeats| {
        let bursts = (repeats * task.period()).div_ceil(burst);
        let warm_up = task.period().div_ceil(burst).max(bursts / 16);
        let lender = CachePadded::new(L::with_room(MAX_IDLE.max(threads * burst)));
        time_threads(threads, bursts * burst, |thread| {
            let (lender, first_loan) = (&*lender, thread * bursts * burst);
            let warm = take_and_return(lender, task, first_loan, burst, warm_up);
            move || ensure_intact(warm & take_and_return(lender, task, first_loan, burst, bursts))
        })
    })
}

/// Returns whether every object came back intact.
#[inline(never)]
fn take_and_return<L: Lender<K::Object>, K: Task>(
    lender: &L,
    task: K,
    first_loan: usize,
    burst: usize,
    bursts: usize,
) -> bool {
    let mut intact = true;
    if burst == 1 {
        for number in first_loan..first_loan + bursts {
            let loan = lender.lend(|object| task.write(object, number));
            intact &= lender.settle(loan, |object| task.check(object, number));
        }
        return intact;
    }
    let mut loans = Vec::with_capacity(burst);
    for first in (first_loan..).step_by(burst).take(bursts) {
        loans.extend((first..first + burst).map(|n| lender.lend(|object| task.write(object, n))));
        for (number, loan) in (first..).zip(loans.drain(..)) {
            intact &= lender.settle(loan, |object| task.check(object, number));
        }
    }
    intact
}
