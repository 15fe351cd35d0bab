//! Handles that own their loader.

use std::future::ready;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread;

use dualcache_ff::{AsyncLoadingCache, LoadTask};
use test_support::watchdog;

use crate::support::*;

/// Key 0 fails, key 1 is absent, and any other has ten times its number.
fn source(key: u64) -> Result<Option<u64>, &'static str> {
    match key {
        0 => Err("down"),
        1 => Ok(None),
        _ => Ok(Some(10 * key)),
    }
}

/// The keys below 100 have the value 7, which is due for a reload.
fn stale() -> (Cache, TestClock) {
    let clock = TestClock::default();
    let cache = unpolled(builder(1000).refresh_after(secs(10)).clock(clock.reader()));
    (0..100).for_each(|key| cache.insert(key, 7));
    clock.advance(secs(10));
    (cache, clock)
}

#[test]
fn a_handle_loads_on_a_miss_and_keeps_only_values() {
    let loads = Counter::default();
    let count = loads.clone();
    let cache = Cache::new(10);
    let handle = cache.with_loader(move |&key| {
        count.increment();
        source(key)
    });
    for _ in 0..2 {
        assert_eq!(handle.get(&0), Err(Arc::new("down")));
        assert_eq!(handle.get(&1), Ok(None));
        assert_eq!(handle.clone().get(&2), Ok(Some(20)));
    }
    assert_eq!(loads.get(), 5);
    assert_eq!((handle.stats().hits, handle.stats().misses), (1, 5));
    assert_eq!(cache.get(&2), Some(20));
    assert!(handle.invalidate(&2));
    assert_eq!(cache.get(&2), None);
}

#[test]
fn reloads_run_in_the_background_eight_at_a_time_and_once_for_a_key() {
    let (cache, _) = stale();
    let [begun, open] = [(); 2].map(|()| Counter::default());
    let count = begun.clone();
    let gate = open.clone();
    let caller = thread::current().id();
    let handle = cache.with_loader(move |&key| {
        assert_ne!(thread::current().id(), caller);
        count.increment();
        until(|| gate.get() == 1);
        source(key)
    });
    watchdog(|| {
        for key in (2..100).chain(2..100) {
            assert_eq!(handle.get(&key), Ok(Some(7)));
        }
        until(|| begun.get() >= 8);
        assert_eq!(begun.get(), 8);
        open.set(1);
        until(|| (2..100).all(|key| cache.get(&key) == Some(10 * key)));
    });
    assert_eq!(begun.get(), 98);
}

#[test]
fn a_background_reload_that_fails_or_panics_keeps_the_old_value() {
    let (cache, _) = stale();
    let handle = cache.with_loader(|&key| if key == 2 { panic!("contained") } else { source(key) });
    for key in 0..3 {
        assert_eq!(handle.get(&key), Ok(Some(7)));
    }
    watchdog(|| until(|| cache.stats().failed_reloads == 2 && !cache.contains_key(&1)));
    assert_eq!(handle.get(&0), Ok(Some(7)));
    assert_eq!(handle.get(&2), Ok(Some(7)));
}

/// An async handle whose tasks run only when the test says so.
struct Manual {
    handle: AsyncLoadingCache<u64, u64, &'static str>,
    tasks: Arc<Mutex<Vec<LoadTask>>>,
    loads: Counter,
}

impl Manual {
    fn new(cache: &Cache) -> Self {
        let tasks = Arc::new(Mutex::new(Vec::new()));
        let list = tasks.clone();
        let loads = Counter::default();
        let count = loads.clone();
        let loader = move |key| {
            count.increment();
            async move {
                yield_once().await;
                source(key)
            }
        };
        let handle = cache.with_async_loader(loader, move |task| list.lock().unwrap().push(task));
        Self { handle, tasks, loads }
    }

    fn take_tasks(&self) -> Vec<LoadTask> {
        std::mem::take(&mut self.tasks.lock().unwrap())
    }

    /// Polls the tasks in turn until all have ended.
    fn run(&self) {
        let mut tasks = self.take_tasks();
        watchdog(|| {
            while !tasks.is_empty() {
                tasks.retain_mut(|task| poll(Pin::new(task)).is_pending());
            }
        });
    }
}

#[test]
fn async_callers_share_one_load_whatever_its_outcome() {
    for key in 0..3 {
        let manual = Manual::new(&Cache::new(10));
        let mut first = pin!(manual.handle.get(&key));
        let mut second = pin!(manual.handle.get(&key));
        assert!(poll(first.as_mut()).is_pending());
        assert!(poll(second.as_mut()).is_pending());
        manual.run();
        let answer = Poll::Ready(source(key).map_err(Arc::new));
        assert_eq!(poll(first), answer);
        assert_eq!(poll(second), answer);
        assert_eq!(manual.loads.get(), 1);
    }
}

#[test]
fn an_async_load_is_not_cancelled_with_its_caller() {
    let manual = Manual::new(&Cache::new(10));
    assert!(poll(pin!(manual.handle.get(&2))).is_pending());
    manual.run();
    assert_eq!(poll(pin!(manual.handle.get(&2))), Poll::Ready(Ok(Some(20))));
    assert_eq!(manual.loads.get(), 1);
}

#[test]
fn a_caller_whose_task_is_dropped_loads_for_itself() {
    let manual = Manual::new(&Cache::new(10));
    let mut get = pin!(manual.handle.get(&2));
    assert!(poll(get.as_mut()).is_pending());
    drop(manual.take_tasks());
    assert_eq!(watchdog(|| block_on(get)), Ok(Some(20)));
}

#[test]
fn async_reloads_run_in_eight_tasks_and_a_later_write_wins() {
    let (cache, _) = stale();
    let manual = Manual::new(&cache);
    for key in (2..100).chain(2..100) {
        assert_eq!(poll(pin!(manual.handle.get(&key))), Poll::Ready(Ok(Some(7))));
    }
    assert_eq!(manual.tasks.lock().unwrap().len(), 8);
    cache.insert(50, 1);
    cache.invalidate(&51);
    manual.run();
    assert_eq!(manual.loads.get(), 96);
    assert_eq!([50, 51, 52].map(|key| cache.get(&key)), [Some(1), None, Some(520)]);
}

#[test]
fn reloads_go_on_after_their_tasks_have_been_dropped() {
    let (cache, _) = stale();
    let manual = Manual::new(&cache);
    for key in 2..100 {
        assert!(poll(pin!(manual.handle.get(&key))).is_ready());
        drop(manual.take_tasks());
    }
    assert!(poll(pin!(manual.handle.get(&2))).is_ready());
    manual.run();
    assert_eq!(cache.get(&2), Some(20));
}

#[test]
fn an_async_handle_works_on_tokio() {
    let runtime = tokio::runtime::Builder::new_multi_thread().build().unwrap();
    let handle =
        Cache::new(10).with_async_loader(|key| ready(source(key)), |task| _ = tokio::spawn(task));
    let task = runtime.spawn(async move { handle.get(&2).await });
    assert_eq!(watchdog(|| runtime.block_on(task)).unwrap(), Ok(Some(20)));
}
