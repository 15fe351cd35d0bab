//! Memory follows the threads and instances that are alive, not those that have been.

#![cfg(not(loom))]

use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use test_support::Heap;
use thread_slots::ThreadSlots;

#[global_allocator]
static HEAP: Heap = Heap::new();

/// Room for the test harness, which allocates while a test measures.
const SLACK_BYTES: usize = 64 << 10;

#[test]
fn a_thread_keeps_nothing_for_instances_that_have_gone() {
    let _alone = HEAP.exclusive();
    let before = HEAP.live_bytes();
    for _ in 0..100_000 {
        let slots: ThreadSlots<u64> = ThreadSlots::new(|| 0);
        drop(slots.enter());
    }
    assert!(HEAP.peak_bytes() < before + SLACK_BYTES, "{} from {before}", HEAP.peak_bytes());
}

#[test]
fn five_thousand_threads_in_turn_share_a_few_slots() {
    let _alone = HEAP.exclusive();
    let slots: ThreadSlots<Vec<u8>, AtomicU64> = ThreadSlots::new(|| vec![0; 1024]);
    let before = HEAP.live_bytes();
    for _ in 0..5000 {
        let count = || slots.current().unwrap().fetch_add(1, Relaxed);
        std::thread::scope(|scope| scope.spawn(count).join().unwrap());
    }
    assert_eq!(slots.shared().map(|count| count.load(Relaxed)).sum::<u64>(), 5000);
    // The other tests' threads may give up their indices meanwhile.
    assert!(slots.shared().count() <= 5);
    assert!(HEAP.peak_bytes() < before + SLACK_BYTES, "{} from {before}", HEAP.peak_bytes());
}

#[test]
fn only_the_first_entry_allocates() {
    let _alone = HEAP.exclusive();
    let slots: ThreadSlots<u64> = ThreadSlots::new(|| 0);
    drop(slots.enter());
    let before = HEAP.thread_allocations();
    (0..1000).for_each(|_| *slots.enter().unwrap() += 1);
    assert_eq!(HEAP.thread_allocations(), before);
}

#[test]
fn a_visit_needs_no_memory() {
    let _alone = HEAP.exclusive();
    let slots: ThreadSlots<u64> = ThreadSlots::new(|| 1);
    drop(slots.enter());
    let visit = || {
        let mut sum = 0;
        (slots.visit(|n, _| sum += *n) + slots.try_visit(|n, _| sum += *n), sum)
    };
    let from_new_thread = || HEAP.exhausted_after(0, visit);
    assert_eq!(std::thread::scope(|scope| scope.spawn(from_new_thread).join().unwrap()), (0, 2));
}

#[test]
fn a_first_entry_that_runs_out_of_memory_at_any_point_gives_none_and_works_later() {
    // Enough to need more words of indices, and the far table.
    const THREADS: usize = 140;
    let _alone = HEAP.exclusive();
    let slots: ThreadSlots<u64, AtomicU64> = ThreadSlots::builder(|| 0)
        .on_exit(|n, total: &AtomicU64| _ = total.fetch_add(*n, Relaxed))
        .build();
    let (refusals, all_in) = (AtomicU64::new(0), Barrier::new(THREADS));
    let owner = || {
        // An attempt keeps most of what it got, so each gets a step further.
        let enters = |allowed| HEAP.exhausted_after(allowed, || slots.enter().map(|mut n| *n += 1));
        let attempts = (0..40u64).take_while(|attempt| enters(attempt.div_ceil(10)).is_none());
        refusals.fetch_add(attempts.count() as u64, Relaxed);
        all_in.wait();
    };
    std::thread::scope(|scope| {
        for thread in [(); THREADS].map(|()| scope.spawn(owner)) {
            thread.join().unwrap();
        }
    });
    assert!(refusals.load(Relaxed) >= 2 * THREADS as u64);
    assert_eq!(slots.shared().map(|total| total.load(Relaxed)).sum::<u64>(), THREADS as u64);
}
