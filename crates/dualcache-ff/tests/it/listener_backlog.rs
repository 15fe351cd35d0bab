//! Async loads, and an async listener that has fallen behind.

use std::future::ready;
use std::pin::{Pin, pin};
use std::time::Duration;

use dualcache_ff::Builder;
use test_support::watchdog;

use crate::support::*;

/// A cache whose listener finishes one event for each step.
struct Stepped {
    cache: Cache,
    task: Pin<Box<dyn Future<Output = ()>>>,
    heard: Counter,
}

impl Stepped {
    fn new(builder: Builder<u64, u64>) -> Self {
        let heard = Counter::default();
        let count = heard.clone();
        let listener = move |_, _, _| {
            let count = count.clone();
            async move {
                yield_once().await;
                count.increment();
            }
        };
        let (cache, task) = builder.build_with_async_listener(listener).unwrap();
        Self { cache, task: Box::pin(task), heard }
    }

    fn step(&mut self) {
        assert!(poll(Pin::new(&mut self.task)).is_pending());
    }

    /// Steps the listener for as long as the load waits.
    fn load(&mut self, key: u64) {
        let cache = self.cache.clone();
        let mut load = pin!(cache.get_or_insert_with_async(key, ready(key)));
        while poll(load.as_mut()).is_pending() {
            self.step();
        }
    }
}

#[test]
fn after_a_mass_expiry_a_load_waits_for_its_own_event_alone() {
    let clock = TestClock::default();
    let builder = builder(5000).time_to_live(secs(60)).listener_timeout(Duration::MAX);
    let mut stepped = Stepped::new(builder.threads(2).clock(clock.reader()));
    (0..5000).for_each(|key| stepped.cache.insert(key, key));
    clock.advance(secs(60));
    stepped.cache.sync();
    assert_eq!(stepped.cache.stats().expired, 5000);

    watchdog(|| stepped.load(9999));
    assert_eq!(stepped.heard.get(), 0);
    stepped.step();
    watchdog(|| stepped.load(4321));
    // Its own, and the one that the listener was in the middle of.
    assert!((1..=2).contains(&stepped.heard.get()), "{}", stepped.heard.get());
    assert_eq!(stepped.cache.get(&4321), Some(4321));
}

#[test]
fn async_loads_wait_once_the_backlog_is_large() {
    for weight in [1, 1 << 20] {
        let builder = builder(100 * weight as usize).listener_timeout(Duration::MAX);
        let builder = if weight > 1 { builder.weigher(move |_, _| weight) } else { builder };
        let mut stepped = Stepped::new(builder);
        watchdog(|| {
            for key in 0..20_000 {
                stepped.load(key);
                let alive = key + 1 - stepped.heard.get();
                assert!(alive <= 400, "{alive} values of weight {weight}");
            }
        });
    }
}

#[test]
fn a_slow_listener_goes_on_holding_loads_back_and_a_stuck_one_does_not() {
    let mut stepped = Stepped::new(builder(100).listener_timeout(Duration::from_millis(300)));
    let cache = stepped.cache.clone();
    (0..1000).for_each(|key| cache.insert(key, key));
    stepped.step();
    watchdog(|| {
        let mut first = pin!(cache.get_or_insert_with_async(1000, ready(0)));
        assert!(poll(first.as_mut()).is_pending());
        stepped.step();
        block_on(first);

        let mut second = pin!(cache.get_or_insert_with_async(1001, ready(0)));
        assert!(poll(second.as_mut()).is_pending());
        block_on(second);
    });
    assert!(poll(pin!(cache.get_or_insert_with_async(1002, ready(0)))).is_ready());
    assert_eq!(cache.get(&1002), Some(0));
}

#[test]
fn blocking_loads_do_not_wait_for_the_backlog() {
    let stepped = Stepped::new(builder(100).listener_timeout(Duration::MAX));
    watchdog(|| {
        for key in 0..1000 {
            assert_eq!(stepped.cache.get_or_insert_with(key, || key), key);
        }
    });
}
