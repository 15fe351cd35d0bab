//! Seeded races, checked against each key's history.
#![cfg(all(not(loom), feature = "std"))]

use std::sync::Arc;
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
                    5 => {
                        let old = cache.swap(key, value);
                        assert!(old.is_none_or(|old| *old == (key, version - 1)));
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

#[test]
fn of_two_threads_that_overwrite_one_sees_the_others_value() {
    const ROUNDS: u64 = 20_000;
    let cache = DualCacheFF::new(100);
    let arrivals = AtomicU64::new(0);
    (0..2).for_each(|key| cache.insert(key, 0));
    let run = |own: u64| {
        let round = |round: u64| {
            arrivals.fetch_add(1, SeqCst);
            let mut spins = 0;
            while arrivals.load(SeqCst) < 2 * round {
                spins += 1;
                if spins > 200 {
                    std::thread::sleep(Duration::from_micros(1));
                }
            }
            cache.insert(own, round);
            cache.get(&(1 - own)) >= Some(round)
        };
        (1..=ROUNDS).map(round).collect::<Vec<_>>()
    };
    let (mine, theirs) = watchdog(|| {
        std::thread::scope(|scope| {
            let other = scope.spawn(|| run(1));
            (run(0), other.join().unwrap())
        })
    });
    let both_stale = mine.iter().zip(&theirs).filter(|&(&mine, &theirs)| !mine && !theirs);
    assert_eq!(both_stale.count(), 0);
}

#[test]
fn weighted_loads_swaps_and_clears_drop_everything_once() {
    for has_listener in [false, true] {
        let ledger = DropLedger::new();
        let weigh = |_: &String, value: &(String, Tracked)| 1 + value.1.id() as u32 % 40;
        let mut builder = DualCacheFF::builder().capacity(4000).weigher(weigh);
        if has_listener {
            builder = builder.eviction_listener(|key, value, _| assert_eq!(*key, value.0));
        }
        let cache = builder.build().unwrap();
        let run = |thread: u64| {
            let mut rng = fastrand::Rng::with_seed(thread);
            for _ in 0..STEPS / 10 {
                let key = rng.u32(..600).min(rng.u32(..600)).to_string();
                let make = |key: &String| (key.clone(), ledger.track());
                let seen = match rng.u32(..1000) {
                    0..3 => {
                        cache.clear();
                        None
                    }
                    3..6 => {
                        cache.set_capacity(rng.usize(500..8000));
                        None
                    }
                    6..9 => {
                        assert!(cache.hottest(5).iter().all(|hot| hot.key == hot.value.0));
                        None
                    }
                    9..300 => cache.swap(key.clone(), make(&key)),
                    300..400 => cache.get_many([&key, &key]).last().unwrap(),
                    400..500 => {
                        let load = |keys: &[String]| {
                            Ok::<_, ()>(keys.iter().map(|key| (key.clone(), make(key))).collect())
                        };
                        cache.get_or_load_all([key.clone(), "0".into()], load).unwrap().remove(0)
                    }
                    _ => cache.get_or_load(&key, || Ok::<_, ()>(Some(make(&key)))).unwrap(),
                };
                assert!(seen.is_none_or(|value| value.0 == key));
            }
        };
        watchdog(|| std::thread::scope(|s| (0..6).for_each(|t| _ = s.spawn(move || run(t)))));
        cache.sync();
        assert!(cache.weight() <= cache.capacity() as u64);
        assert_eq!(ledger.live(), cache.len());
        assert_eq!(cache.stats().panics, 0);
        drop(cache);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn the_turn_reaches_every_caller_behind_a_lock_or_a_failing_load() {
    const ROUNDS: usize = STEPS / 50;
    let cache = DualCacheFF::<usize, Value>::new(100);
    let loaders = AtomicU64::new(0);
    let run = |_| {
        for round in 0..ROUNDS {
            let pause = || {
                if round % 16 == 0 {
                    std::thread::sleep(Duration::from_micros(50));
                }
            };
            let add = |old: Option<&Value>| {
                pause();
                Ok::<_, ()>(Compute::Insert(Box::new((0, old.map_or(1, |old| old.1 + 1)))))
            };
            cache.compute_locked(0, add).unwrap();
            let fail = || {
                assert_eq!(loaders.fetch_add(1, SeqCst), 0, "one loader runs at a time");
                pause();
                loaders.fetch_sub(1, SeqCst);
                Err(())
            };
            assert_eq!(cache.try_get_or_insert_with(1, fail), Err(()));
        }
    };
    watchdog(|| std::thread::scope(|s| (0..THREADS).for_each(|t| _ = s.spawn(move || run(t)))));
    assert_eq!(cache.get(&0).unwrap().1, (THREADS * ROUNDS) as u64);
}

#[test]
fn racing_computes_lose_no_update_through_a_write_back_listener() {
    const ROUNDS: usize = STEPS / 100;
    let table = Arc::new([(); 12].map(|()| AtomicU64::new(0)));
    let rows = table.clone();
    let cache = DualCacheFF::builder()
        .capacity(4)
        .listener_timeout(Duration::MAX)
        .eviction_listener(move |&key: &usize, value: &Value, _| rows[key].store(value.1, SeqCst))
        .build()
        .unwrap();
    let run = |thread: usize| {
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        for _ in 0..ROUNDS {
            let key = rng.usize(..table.len());
            let add = |old: Option<&Value>| {
                let count = old.map_or_else(|| table[key].load(SeqCst), |old| old.1);
                Compute::Insert(Box::new((key, count + 1)))
            };
            if rng.bool() {
                cache.get_or_insert_with(key, || Box::new((key, table[key].load(SeqCst))));
            }
            if rng.bool() {
                cache.compute(key, add);
            } else {
                let locked = || cache.compute_locked(key, |old| Ok::<_, ()>(add(old)));
                while locked() == Ok(Computed::Superseded) {}
            }
        }
    };
    watchdog(|| std::thread::scope(|s| (0..THREADS).for_each(|t| _ = s.spawn(move || run(t)))));
    cache.clear();
    cache.sync();
    let total: u64 = table.iter().map(|row| row.load(SeqCst)).sum();
    assert_eq!(total, (THREADS * ROUNDS) as u64);
}
