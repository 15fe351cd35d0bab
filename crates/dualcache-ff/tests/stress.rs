//! Seeded races, checked against each key's history.
#![cfg(all(not(loom), feature = "std"))]

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use dualcache_ff::{Builder, Compute, Computed, DualCacheFF};
use test_support::{DropLedger, Tracked, watchdog};

const THREADS: usize = 6;
const STEPS: usize = 100_000;

/// On the heap, so that a sanitizer sees a use after free.
type Value = Box<(usize, u64)>;

/// Each key has one writer, which numbers its writes. A removal takes a number too.
#[derive(Default)]
struct History {
    begun: AtomicU64,
    finished: AtomicU64,
}

fn race(seed: u64, keys: usize, builder: Builder<usize, Value>) {
    let cache = builder.poll_interval(Duration::from_micros(50)).build().unwrap();
    let histories: Vec<_> = (0..keys).map(|_| History::default()).collect();
    let run = |thread: usize| {
        let mut rng = fastrand::Rng::with_seed(seed * 100 + thread as u64);
        let mut newest_seen = vec![0; keys];
        for _ in 0..STEPS {
            let key = rng.usize(..keys).min(rng.usize(..keys));
            let history = &histories[key];
            if key % THREADS == thread {
                let version = history.begun.fetch_add(1, SeqCst) + 1;
                let value = Box::new((key, version));
                match rng.u8(..8) {
                    0 => _ = cache.remove(&key),
                    1 => _ = cache.offer(key, value),
                    2 => _ = cache.compute(key, |_| Compute::Insert(value.clone())),
                    3 => cache.insert_with_ttl(key, value, Duration::from_micros(rng.u64(..500))),
                    4 => {
                        let remove = || cache.compute_locked(key, |_| Ok::<_, ()>(Compute::Remove));
                        while remove() == Ok(Computed::Superseded) {}
                    }
                    _ => cache.insert(key, value),
                }
                history.finished.store(version, SeqCst);
            } else if rng.u32(..5000) == 0 {
                match rng.u8(..4) {
                    0 => cache.clear(),
                    1 => cache.retain(|&key, value| (assert_eq!(key, value.0), key % 2 == 0).1),
                    2 => cache.iter().for_each(|(key, value)| assert_eq!(key, value.0)),
                    _ => cache.sync(),
                }
            } else if rng.u8(..) < 4 {
                let _pin = cache.pin(&key);
                cache.set_time_left(&key, Duration::from_micros(rng.u64(..5000)));
            } else {
                let least = history.finished.load(SeqCst).max(newest_seen[key]);
                if let Some((owner, version)) = cache.read(&key, |value| **value) {
                    assert_eq!(owner, key);
                    assert!(version >= least, "seed {seed}: {version} was read after {least}");
                    assert!(version <= history.begun.load(SeqCst));
                    newest_seen[key] = version;
                }
            }
        }
    };
    watchdog(|| std::thread::scope(|s| (0..THREADS).for_each(|t| _ = s.spawn(move || run(t)))));
    cache.sync();
    assert!(cache.weight() <= cache.capacity() as u64 && cache.stats().hits > 0);
    // In this order, because entries go on expiring.
    let len = cache.len();
    assert!(cache.iter().count() <= len);
    assert_eq!(cache.stats().panics, 0);
    cache.clear();
    assert_eq!((cache.len(), cache.weight()), (0, 0));
}

#[test]
fn no_read_is_stale() {
    for (seed, (capacity, keys)) in (0..).zip([(4, 12), (100, 24), (300, 1000), (usize::MAX, 5000)])
    {
        let builder = || DualCacheFF::builder().capacity(capacity);
        race(seed, keys, builder());
        race(seed, keys, builder().t1_slots(2).t2_slots(16));
        race(
            seed,
            keys,
            builder().eviction_listener(|&key, value: &Value, _| assert_eq!(key, value.0)),
        );
        race(seed, keys, builder().weigher(|_, value: &Value| value.1 as u32 % 4));
    }
}

#[test]
fn a_load_never_puts_back_what_an_invalidation_has_outdated() {
    let (cache, database) = (DualCacheFF::new(4), [(); 6].map(|()| History::default()));
    let run = |thread: usize| {
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        for _ in 0..STEPS {
            let key = rng.usize(..database.len());
            let row = &database[key];
            if key == thread {
                let version = row.begun.fetch_add(1, SeqCst) + 1;
                cache.invalidate(&key);
                row.finished.store(version, SeqCst);
            } else {
                let least = row.finished.load(SeqCst);
                let load =
                    || (row.begun.load(SeqCst), (rng.u8(..) < 8).then(std::thread::yield_now)).0;
                assert!(cache.get_or_insert_with(key, load) >= least);
            }
        }
    };
    watchdog(|| std::thread::scope(|s| (0..THREADS).for_each(|t| _ = s.spawn(move || run(t)))));
}

#[test]
fn every_key_and_value_is_dropped_exactly_once() {
    struct Key(u32, #[expect(dead_code, reason = "held for its drop")] Tracked);

    impl std::hash::Hash for Key {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }

    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            self.0 == other.0
        }
    }

    impl Eq for Key {}

    for keys in [50, u32::MAX] {
        let (cache, ledger) = (DualCacheFF::new(500), DropLedger::new());
        let run = |thread| {
            let mut rng = fastrand::Rng::with_seed(thread);
            for _ in 0..STEPS / 2 {
                let key = Key(rng.u32(..keys), ledger.track());
                match rng.u8(..8) {
                    0 => _ = cache.remove(&key),
                    1 => _ = cache.offer(key, ledger.track()),
                    2 => _ = cache.get_or_insert_with(key, || ledger.track()),
                    3 => _ = cache.get(&key),
                    _ => cache.insert(key, ledger.track()),
                }
            }
        };
        watchdog(|| std::thread::scope(|s| (0..8).for_each(|t| _ = s.spawn(move || run(t)))));
        cache.sync();
        assert_eq!(ledger.live(), 2 * cache.len());
        drop(cache);
        ledger.assert_all_dropped_once();
    }
}
