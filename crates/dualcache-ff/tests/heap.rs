//! Memory, under a counting allocator.
#![cfg(all(not(loom), feature = "std"))]

use std::sync::Mutex;
use std::time::Duration;

use dualcache_ff::DualCacheFF;
use test_support::{Heap, watchdog};

#[global_allocator]
static HEAP: Heap = Heap::new();

#[test]
fn reads_do_not_allocate() {
    let _alone = HEAP.exclusive();
    for slots in [0, 64] {
        let builder = DualCacheFF::builder().capacity(1000).t1_slots(slots);
        let cache = builder.time_to_idle(Duration::from_secs(600)).build().unwrap();
        (0..1000).for_each(|key| cache.insert(key, key));
        cache.get(&0);
        let before = HEAP.thread_allocations();
        let hits = (0..200_000).filter(|n| cache.get(&(n % 2000)).is_some()).count();
        assert_eq!((hits, HEAP.thread_allocations()), (100_000, before));
    }
}

#[test]
fn an_entry_of_two_words_costs_at_most_70_bytes_after_churn_and_90_with_a_deadline() {
    let [plain, timed] = [Duration::MAX, Duration::from_secs(3600)].map(bytes_per_entry);
    assert!(plain <= 70 && timed <= 90, "{plain} and {timed}");
}

#[test]
fn a_load_that_hits_does_not_allocate() {
    let _alone = HEAP.exclusive();
    let cache = DualCacheFF::new(10);
    let load = || cache.get_or_load("key", || Ok::<_, ()>(Some(7)));
    assert_eq!(load(), Ok(Some(7)));
    let before = HEAP.thread_allocations();
    assert_eq!((load(), HEAP.thread_allocations()), (Ok(Some(7)), before));
}

fn bytes_per_entry(ttl: Duration) -> usize {
    let _alone = HEAP.exclusive();
    let before = HEAP.live_bytes();
    let cache =
        DualCacheFF::builder().capacity(100_000).threads(2).time_to_live(ttl).build().unwrap();
    for key in 0..500_000_u64 {
        cache.insert(key, key);
        cache.insert(key - key % 7, key);
        cache.get(&key.saturating_sub(5000));
    }
    (HEAP.live_bytes() - before) / cache.len()
}

#[test]
fn an_unbounded_cache_allocates_as_it_fills_and_frees_all_when_dropped() {
    let _alone = HEAP.exclusive();
    let before = HEAP.live_bytes();
    let grown = || HEAP.live_bytes().saturating_sub(before);
    let cache = DualCacheFF::builder().capacity(usize::MAX).threads(2).build().unwrap();
    assert!(grown() < 64 << 10, "{}", grown());
    (0..100_000_u64).for_each(|key| cache.insert(key, [key; 32]));
    let full = grown();
    assert!(full < 100_000 * 400, "{full}");
    cache.clear();
    cache.sync();
    assert!(grown() < full / 5, "{} of {full}", grown());
    drop(cache);
    assert!(grown() < 64 << 10, "{}", grown());
}

#[test]
fn endless_writes_from_many_threads_keep_the_heap_bounded() {
    // New keys, overwrites, and keys that come and go before they are ever evicted.
    type Write = fn(&DualCacheFF<u64, u64>, u64);
    let streams: [Write; 4] = [
        |cache, n| cache.insert(n, n),
        |cache, n| cache.insert(n % 10, n),
        |cache, n| cache.insert_with_ttl(n % 10, n, Duration::from_secs(1 << 30) / (n as u32 + 1)),
        |cache, n| _ = cache.remove(&cache.get_or_insert_with(n, || n)),
    ];
    for (stream, write) in streams.into_iter().enumerate() {
        let _alone = HEAP.exclusive();
        let before = HEAP.live_bytes();
        let (cache, _) = DualCacheFF::builder().capacity(1000).threads(2).build_headless().unwrap();
        let run = |thread: u64| (0..100_000_u64).for_each(|n| write(&cache, n * 8 + thread));
        watchdog(|| std::thread::scope(|s| (0..8).for_each(|t| _ = s.spawn(move || run(t)))));
        let peak = HEAP.peak_bytes() - before;
        assert!(peak < 4 << 20, "stream {stream}: {peak}");
    }
}

#[test]
fn an_entry_of_two_words_costs_at_most_80_bytes_in_a_small_cache_too() {
    for capacity in [10_000, 12_500, 16_500, 29_000] {
        let _alone = HEAP.exclusive();
        let before = HEAP.live_bytes();
        let cache = DualCacheFF::builder().capacity(capacity).threads(2).build().unwrap();
        for key in 0..5 * capacity as u64 {
            cache.insert(key, key);
            cache.get(&key.saturating_sub(500));
        }
        let bytes = (HEAP.live_bytes() - before) / cache.len();
        assert!(bytes <= 80, "{bytes} at {capacity}");
    }
}

const LARGE: usize = 128 << 10;
const WRITERS: usize = 32;

/// Writes a large value, and reads for a while.
fn write_large(cache: &DualCacheFF<usize, Vec<u8>>, key: usize) {
    cache.insert(key, vec![0; LARGE]);
    (0..200).for_each(|other| _ = cache.contains_key(&other));
}

/// The heap's peak, in large values, while many threads each call `write` with their own keys.
fn peak_in_values(write: impl Fn(usize) + Sync) -> usize {
    let before = HEAP.live_bytes();
    let run = |thread| (0..20).for_each(|round| write(round * WRITERS + thread));
    watchdog(|| std::thread::scope(|s| (0..WRITERS).for_each(|t| _ = s.spawn(move || run(t)))));
    (HEAP.peak_bytes() - before) / LARGE
}

#[test]
fn heavy_values_take_at_most_twice_what_the_cache_and_its_writers_hold() {
    let _alone = HEAP.exclusive();
    let builder = DualCacheFF::builder().capacity(8 * LARGE).threads(2);
    let cache = builder.weigher(|_, value: &Vec<u8>| value.len() as u32).build().unwrap();
    let peak = peak_in_values(|key| write_large(&cache, key));
    assert!(peak <= 2 * (8 + WRITERS), "{peak}");
}

#[test]
fn a_cache_of_few_entries_keeps_little_garbage() {
    let _alone = HEAP.exclusive();
    let cache = DualCacheFF::builder().capacity(64).threads(2).build_headless().unwrap().0;
    // In turn, since writers wait only for a moment for a reader that has lost its core.
    let turn = Mutex::new(());
    let peak = peak_in_values(|key| {
        let _turn = turn.lock().unwrap();
        write_large(&cache, key);
    });
    assert!(peak <= 2 * 64, "{peak}");
}

#[test]
fn a_stalled_reader_holds_back_no_more_than_the_weight_of_the_cache() {
    let _alone = HEAP.exclusive();
    let before = HEAP.live_bytes();
    let builder = DualCacheFF::builder().capacity(8 * LARGE).threads(2);
    let cache = builder.weigher(|_, value: &Vec<u8>| value.len() as u32).build().unwrap();
    write_large(&cache, 0);
    watchdog(|| {
        std::thread::scope(|scope| {
            let stall = |_: &Vec<u8>| {
                scope.spawn(|| (1..100).for_each(|key| write_large(&cache, key)));
                while cache.stats().evicted < 8 {
                    std::thread::sleep(Duration::from_millis(1));
                }
                // Time for a writer that did not wait to run on.
                std::thread::sleep(Duration::from_millis(200));
            };
            cache.read(&0, stall).unwrap();
        });
    });
    let peak = (HEAP.peak_bytes() - before) / LARGE;
    assert!(peak <= 3 * 8, "{peak}");
}

#[test]
fn memory_goes_back_after_the_capacity_shrinks_and_after_clear() {
    type Shrink = fn(&DualCacheFF<u64, u64>);
    let shrinks: [(Shrink, usize); 2] =
        [(|cache| cache.set_capacity(2000), 20), (DualCacheFF::clear, 100)];
    for (shrink, divisor) in shrinks {
        let _alone = HEAP.exclusive();
        let before = HEAP.live_bytes();
        let grown = || HEAP.live_bytes().saturating_sub(before);
        let cache = DualCacheFF::builder().capacity(200_000).threads(2).build().unwrap();
        (0..220_000).for_each(|key| cache.insert(key, key));
        let full = grown();
        shrink(&cache);
        cache.sync();
        assert!(grown() < full / divisor, "{} of {full}", grown());
    }
}
