//! One call does a bounded share of the work.

use std::cell::Cell;
use std::future::poll_fn;
use std::hash::{Hash, Hasher};
use std::pin::Pin;
use std::thread;
use std::time::Duration;

use dualcache_ff::{Compute, DefaultHashBuilder, DualCacheFF};
use test_support::watchdog;

use crate::support::*;

#[test]
fn writers_beside_set_capacity_do_not_evict_for_its_excess() {
    let cache: Cache = builder(60_000).build().unwrap();
    (0..60_000).for_each(|key| cache.insert(key, key));
    let writes = Counter::default();
    let write = || {
        while cache.len() > 30_000 {
            cache.insert(60_000 + writes.increment(), 0);
            thread::sleep(Duration::from_millis(1));
        }
    };
    watchdog(|| {
        thread::scope(|scope| {
            (0..16).for_each(|_| _ = scope.spawn(write));
            until(|| writes.get() >= 16);
            cache.set_capacity(30_000);
        });
    });
    // A writer may have evicted one entry whose room another then made needless.
    assert!((29_950..=30_000).contains(&cache.len()), "{}", cache.len());
}

#[test]
fn after_a_mass_expiry_an_insert_runs_the_listener_at_most_8_times() {
    for is_headless in [false, true] {
        let clock = TestClock::default();
        let writer = thread::current().id();
        let [calls, stage] = [(); 2].map(|()| Counter::default());
        let count = calls.clone();
        let reached = stage.clone();
        let builder = builder(20_000).clock(clock.reader()).eviction_listener(move |_, _, _| {
            if thread::current().id() == writer {
                count.increment();
            } else {
                // The daemon stays here, so that every event is left to the writer.
                reached.increment();
                until(|| reached.get() > 1);
            }
        });
        let builder = builder.time_to_live(Duration::from_millis(1));
        let cache: Cache = if is_headless { unpolled(builder) } else { builder.build().unwrap() };
        (0..20_000).for_each(|key| cache.insert(key, key));
        clock.advance(secs(1));
        let mut most = 0;
        watchdog(|| {
            until(|| is_headless || stage.get() == 1);
            for key in (20_000..24_000).flat_map(|key| [key, key]) {
                calls.set(0);
                cache.insert(key, key);
                most = most.max(calls.get());
            }
        });
        stage.set(2);
        assert!((1..=8).contains(&most), "{most}");
    }
}

#[test]
fn clear_leaves_the_entries_to_the_daemon() {
    thread_local!(static DROPS_HERE: Cell<u64> = const { Cell::new(0) });

    struct Value(Counter);

    impl Drop for Value {
        fn drop(&mut self) {
            DROPS_HERE.set(DROPS_HERE.get() + 1);
            self.0.increment();
        }
    }

    let cache = DualCacheFF::new(30_000);
    let drops = Counter::default();
    (0..30_000_u64).for_each(|key| cache.insert(key, Value(drops.clone())));
    cache.clear();
    assert_eq!(DROPS_HERE.get(), 0);
    assert!(cache.is_empty() && !cache.contains_key(&0));

    for key in 0..100 {
        DROPS_HERE.set(0);
        cache.insert(key, Value(drops.clone()));
        assert!(DROPS_HERE.get() <= 100, "{}", DROPS_HERE.get());
    }
    watchdog(|| until(|| drops.get() == 30_000));
    assert_eq!(cache.len(), 100);
}

const TASKS: u64 = 10_000;

type Task = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Runs so many tasks on one thread, and returns how often they were polled in all.
fn polls_of(task: impl Fn() -> Task) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let polls = Counter::default();
    let mut handles = Vec::new();
    for _ in 0..TASKS {
        let mut task = task();
        let polls = polls.clone();
        handles.push(runtime.spawn(poll_fn(move |cx| {
            assert!(polls.increment() < 100 * TASKS);
            task.as_mut().poll(cx)
        })));
    }
    watchdog(|| handles.into_iter().for_each(|handle| runtime.block_on(handle).unwrap()));
    polls.get()
}

#[test]
fn tasks_that_wait_for_one_lock_are_served_in_linear_time() {
    let cache: Cache = unpolled(builder(10));
    let polls = polls_of(|| {
        let cache = cache.clone();
        Box::pin(async move {
            let add = |old: Option<u64>| async move {
                yield_once().await;
                Ok::<_, ()>(Compute::Insert(old.unwrap_or(0) + 1))
            };
            cache.compute_locked_async(1, add).await.unwrap();
        })
    });
    assert_eq!(cache.get(&1), Some(TASKS));
    assert!(polls <= 4 * TASKS, "{polls}");
}

#[test]
fn tasks_behind_a_failing_load_are_served_in_linear_time() {
    let cache: Cache = unpolled(builder(10));
    let polls = polls_of(|| {
        let cache = cache.clone();
        Box::pin(async move {
            let fail = async {
                yield_once().await;
                Err(())
            };
            assert_eq!(cache.try_get_or_insert_with_async(1, fail).await, Err(()));
        })
    });
    assert!(polls <= 4 * TASKS, "{polls}");
}

#[test]
fn a_waiter_that_is_cancelled_with_the_turn_passes_it_on() {
    let cache: Cache = unpolled(builder(10));
    let load = |value| {
        Box::pin(cache.get_or_insert_with_async(1, async move {
            yield_once().await;
            value
        }))
    };
    let [mut first, mut second, mut third] = [1, 2, 3].map(load);
    for waiter in [&mut first, &mut second, &mut third] {
        assert!(poll(waiter.as_mut()).is_pending());
    }
    drop(first);
    assert!(poll(second.as_mut()).is_pending());
    assert!(poll(third.as_mut()).is_pending());
    drop(second);
    assert_eq!(watchdog(|| block_on(third)), 3);
}

#[test]
fn keys_whose_hash_and_eq_disagree_do_no_harm_to_others() {
    /// Its two cases are equal, and hash differently.
    #[derive(Clone, Copy)]
    struct Name {
        letters: u64,
        is_upper: bool,
    }

    impl Hash for Name {
        fn hash<H: Hasher>(&self, state: &mut H) {
            (self.letters, self.is_upper).hash(state);
        }
    }

    impl PartialEq for Name {
        fn eq(&self, other: &Self) -> bool {
            self.letters == other.letters
        }
    }

    impl Eq for Name {}

    for seed in 0..8 {
        let cache = unpolled(builder(100).hasher(DefaultHashBuilder::with_seed(seed)));
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut latest = [None; 40];
        for step in 0..10_000_u64 {
            // Those from 40 on come in both cases, one soon after the other.
            let letters = 40 + step / 4;
            cache.insert(Name { letters, is_upper: rng.bool() }, step);

            let number = rng.usize(..latest.len());
            let name = Name { letters: number as u64, is_upper: false };
            let cached = cache.get(&name);
            assert!(cached.is_none() || cached == latest[number], "seed {seed}, step {step}");
            latest[number] = rng.bool().then_some(step);
            match latest[number] {
                Some(value) => cache.insert(name, value),
                None => _ = cache.invalidate(&name),
            }
            assert_eq!(cache.get(&name), latest[number], "seed {seed}, step {step}");
        }
    }
}
