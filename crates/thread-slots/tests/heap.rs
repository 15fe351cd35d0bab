//! Memory follows the threads and instances that are alive, not those that have been.

#![cfg(not(loom))]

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
    // The other two tests' threads may give up their indices meanwhile.
    assert!(slots.shared().count() <= 3);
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
