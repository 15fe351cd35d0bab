//! User code that panics, or calls back into the cache.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dualcache_ff::{Cause, Compute, DualCacheFF};
use test_support::{DropLedger, Tracked, watchdog};

use crate::support::*;

thread_local!(static FUSE: Cell<Option<u32>> = const { Cell::new(None) });

/// Panics, quietly, on the call that the thread's fuse has been set to.
fn burn() {
    if FUSE.replace(FUSE.get().and_then(|left| left.checked_sub(1))) == Some(0) {
        resume_unwind(Box::new("the fuse blew"));
    }
}

struct Touchy(u64, Tracked);

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn();
        self.0.hash(state);
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        burn();
        self.0 == other.0
    }
}

impl Eq for Touchy {}

impl Clone for Touchy {
    fn clone(&self) -> Self {
        burn();
        Self(self.0, self.1.clone())
    }
}

#[test]
fn a_panic_at_any_point_of_any_operation_leaves_the_cache_whole() {
    let (ledger, mut rng, mut panics) = (DropLedger::new(), fastrand::Rng::with_seed(1), 0);
    let builder = builder(40).time_to_idle(secs(9)).clock(|| (burn(), Duration::ZERO).1);
    let builder = builder.weigher(|_, _| (burn(), 2).1).eviction_listener(|_, _, _| burn());
    let cache = unpolled(builder);
    watchdog(|| {
        for _ in 0..20_000 {
            let n = rng.u64(..40);
            let (key, value, op) =
                (Touchy(n, ledger.track()), Touchy(n, ledger.track()), rng.u8(..22));
            FUSE.set(Some(rng.u32(..8)));
            let outcome = catch_unwind(AssertUnwindSafe(|| match op {
                0..3 => cache.insert(key, value),
                3..5 => _ = cache.offer(key, value),
                5..7 => assert!(cache.get(&key).is_none_or(|value| value.0 == n)),
                7..9 => _ = cache.remove(&key),
                9..11 => _ = cache.compute(key, |_| Compute::Insert(value.clone())),
                11..14 => assert_eq!(cache.get_or_insert_with(key, || value.clone()).0, n),
                14 => cache.retain(|key, _| (burn(), key.0 != n).1),
                15 => _ = cache.get_or_load(&key, || Ok::<_, ()>(Some(value.clone()))),
                16 => {
                    let load =
                        |keys: &[Touchy]| keys.iter().map(|k| (k.clone(), k.clone())).collect();
                    _ = cache.get_or_load_all([key, value], |keys| Ok::<_, ()>(load(keys)));
                }
                17 => {
                    _ = cache.compute_locked(key, |_| Ok::<_, ()>(Compute::Insert(value.clone())))
                }
                18 => _ = cache.set_time_left(&key, secs(5)),
                19 => _ = cache.pin(&key),
                20 => cache.invalidate_if(move |key, _| (burn(), key.0 == n).1),
                _ => cache.sync(),
            }));
            FUSE.set(None);
            if let Err(payload) = outcome {
                assert_eq!(payload.downcast_ref(), Some(&"the fuse blew"));
                panics += 1;
            }
        }
        cache.sync();
    });
    assert!(panics > 5000 && cache.stats().panics > 0);
    assert_eq!((cache.iter().count(), cache.weight()), (cache.len(), 2 * cache.len() as u64));
    assert_eq!(ledger.live(), 2 * cache.len());
    drop(cache);
    ledger.assert_all_dropped_once();
}

/// Runs its closure when it is dropped.
struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        (self.0)();
    }
}

#[test]
fn panics_in_the_listener_and_in_drop_are_contained_and_counted() {
    let ledger = DropLedger::new();
    let bomb = || (OnDrop(Box::new(|| resume_unwind(Box::new(())))), ledger.track());
    let cache =
        builder(10).eviction_listener(|_, _, _| resume_unwind(Box::new(()))).build().unwrap();
    watchdog(|| {
        (0..1000).for_each(|key| cache.insert(key, bomb()));
        cache.sync();
        assert_eq!((cache.stats().panics, ledger.live()), (2 * 990, 10));
        // The daemon is still alive.
        cache.invalidate(&999);
        until(|| ledger.live() == 9);
    });
    drop(cache);
    ledger.assert_all_dropped_once();
}

#[test]
fn a_listener_may_do_anything_with_the_cache_without_deepening_the_stack() {
    const CHAIN: u64 = 20_000;
    let (shared, last) = (Shared::<u64, u64>::default(), Arc::new(AtomicUsize::new(0)));
    let (inner, reached) = (shared.clone(), last.clone());
    let listener = move |_: &u64, &value: &u64, _: Cause| {
        reached.fetch_max(value as usize, SeqCst);
        if let Some(cache) = handle(&inner).filter(|_| value < CHAIN) {
            cache.get_or_insert_with(value + 1, || value + 1);
            cache.clear();
            cache.sync();
        }
    };
    let (cache, mut daemon) = builder(1).eviction_listener(listener).build_headless().unwrap();
    *shared.lock().unwrap() = Some(cache.clone());
    cache.insert(0, 0);
    cache.clear();
    watchdog(|| (0..=CHAIN).for_each(|_| _ = daemon.poll()));
    assert_eq!(last.load(SeqCst), CHAIN as usize);
    shared.lock().unwrap().take();
}

#[test]
fn a_values_drop_may_write_to_the_cache() {
    let (shared, drops) = (Shared::<u64, Option<OnDrop>>::default(), Arc::new(AtomicUsize::new(0)));
    let cache = DualCacheFF::new(10);
    *shared.lock().unwrap() = Some(cache.clone());
    watchdog(|| {
        for key in 0..2000 {
            let (shared, drops) = (shared.clone(), drops.clone());
            let value = Some(OnDrop(Box::new(move || {
                handle(&shared).inspect(|cache| cache.insert(key, None));
                drops.fetch_add(1, SeqCst);
            })));
            if key % 2 == 0 { cache.insert(key, value) } else { _ = cache.offer(key, value) }
        }
        cache.clear();
        cache.sync();
        until(|| drops.load(SeqCst) == 2000);
    });
    shared.lock().unwrap().take();
}

#[test]
fn the_daemon_may_drop_the_last_handle() {
    let (shared, ledger) = (Shared::<u64, Tracked>::default(), DropLedger::new());
    let inner = shared.clone();
    let cache = builder(10).eviction_listener(move |_, _, _| drop(inner.lock().unwrap().take()));
    let mut guard = shared.lock().unwrap();
    let cache = guard.insert(cache.build().unwrap());
    (0..3).for_each(|key| cache.insert(key % 2, ledger.track()));
    drop(guard);
    watchdog(|| until(|| ledger.live() == 0));
    ledger.assert_all_dropped_once();
}

#[test]
fn sync_waits_for_a_listener_that_is_running_on_the_daemon() {
    let calls = Arc::new([AtomicUsize::new(0), AtomicUsize::new(0)]);
    let seen = calls.clone();
    let listener = move |_: &u8, _: &u8, _| {
        seen[0].fetch_add(1, SeqCst);
        std::thread::sleep(Duration::from_millis(200));
        seen[1].fetch_add(1, SeqCst);
    };
    let cache = builder(10).eviction_listener(listener).build().unwrap();
    cache.insert(1, 1);
    cache.insert(1, 2);
    watchdog(|| {
        until(|| calls[0].load(SeqCst) == 1);
        cache.sync();
    });
    assert_eq!(calls[1].load(SeqCst), 1);
}

#[test]
fn code_that_runs_while_a_load_is_stored_may_ask_for_the_same_key() {
    for (from_weigher, is_async) in [(false, false), (false, true), (true, false), (true, true)] {
        let (shared, asked) = (Shared::<u64, u64>::default(), Arc::new(AtomicUsize::new(0)));
        let (inner, answers) = (shared.clone(), asked.clone());
        let ask = move || {
            let cache = inner.lock().unwrap().take();
            cache.inspect(|cache| {
                answers.store(cache.get_or_insert_with(99, || 2) as usize, SeqCst)
            });
        };
        let cache = unpolled(match from_weigher {
            true => builder(10).weigher(move |_, _| (ask(), 1).1),
            false => builder(10).eviction_listener(move |_, _, _| ask()),
        });
        (0..10).for_each(|key| cache.insert(key, key));
        *shared.lock().unwrap() = Some(cache.clone());
        let loaded = watchdog(|| match is_async {
            true => {
                let load = std::pin::pin!(cache.get_or_insert_with_async(99, async { 1 }));
                load.poll(&mut Context::from_waker(Waker::noop()))
            }
            false => Poll::Ready(cache.get_or_insert_with(99, || 1)),
        });
        assert_eq!((loaded, asked.load(SeqCst), cache.get(&99)), (Poll::Ready(1), 2, Some(1)));
    }
}
