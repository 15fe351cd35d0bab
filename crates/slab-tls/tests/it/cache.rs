//! The per-thread stacks.

use std::sync::Barrier;
use std::thread;

use slab_tls::{Builder, ConfigError, Epoch, Slab, SlabBox};
use test_support::watchdog;

pub(crate) fn fill(slab: &Slab, epoch: Epoch, count: usize) -> Vec<SlabBox<'_, [u64; 16]>> {
    (0..count).map(|_| slab.alloc(epoch, [0; 16]).unwrap()).collect()
}

fn cached(slab: &Slab, epoch: Epoch) -> u64 {
    slab.stats().epoch(epoch).unwrap().cached_slots
}

fn never_bypassing(builder: Builder) -> (Slab, Epoch) {
    let slab = builder.bypass_threshold(0.0).build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    (slab, epoch)
}

#[test]
fn the_last_slot_freed_is_the_first_reused() {
    let (slab, epoch) = never_bypassing(Slab::builder());
    let places = |objects: &[SlabBox<'_, _>]| objects.iter().map(|o| &raw const **o).collect();
    let mut objects = fill(&slab, epoch, 100);
    fastrand::Rng::with_seed(3).shuffle(&mut objects);
    let mut freed: Vec<_> = places(&objects);
    drop(objects);
    freed.reverse();
    assert_eq!(freed, places(&fill(&slab, epoch, 100)));
    assert_eq!(slab.stats().total.alloc_hits, 100);
}

#[test]
fn an_empty_stack_refills_by_the_setting_in_every_class_and_refills_are_not_hits() {
    for (builder, refill) in [(Slab::builder(), 32), (Slab::builder().refill(7), 7)] {
        for len in [64, 96, 128, 768] {
            let (slab, epoch) = never_bypassing(builder.clone());
            let mut objects = Vec::new();
            for count in 1..=100_u64 {
                objects.push(slab.alloc_bytes(epoch, len).unwrap());
                assert_eq!(cached(&slab, epoch), count.next_multiple_of(refill) - count);
                assert_eq!(slab.stats().total.alloc_refills, count.div_ceil(refill));
            }
            assert_eq!(slab.stats().total.alloc_hits, 0);
        }
    }
}

#[test]
fn a_full_stack_drains_toward_the_target_a_few_slots_at_a_time() {
    let small = Slab::builder().cache_capacity(50).drain_target(10).dribble(9);
    for (builder, capacity, target, dribble) in [(Slab::builder(), 256, 192, 4), (small, 50, 10, 9)]
    {
        let (slab, epoch) = never_bypassing(builder);
        let (mut level, mut draining, mut dribbles) = (0, false, 0);
        for object in fill(&slab, epoch, 1024) {
            drop(object);
            draining |= level == capacity;
            if draining {
                level = target.max(level - dribble);
                (draining, dribbles) = (level > target, dribbles + 1);
            }
            level += 1;
            assert_eq!(cached(&slab, epoch), level);
        }
        let total = slab.stats().total;
        assert_eq!((total.frees_cached, total.free_dribbles), (1024, dribbles));
    }
}

#[test]
fn two_epochs_that_take_turns_both_hit() {
    let slab = Slab::new();
    let epochs = [slab.open_epoch().unwrap(), slab.open_epoch().unwrap()];
    for turn in 0..10_000 {
        drop(slab.alloc(epochs[turn % 2], turn));
    }
    assert_eq!(slab.stats().total.alloc_hits, 9998);
}

#[test]
fn two_allocators_that_take_turns_both_hit() {
    let slabs = [(); 2].map(|()| never_bypassing(Slab::builder()));
    for turn in 0..1000 {
        let boxes = slabs.each_ref().map(|(slab, epoch)| slab.alloc(*epoch, turn).unwrap());
        assert_ne!(&raw const *boxes[0], &raw const *boxes[1]);
    }
    for (slab, epoch) in &slabs {
        assert_eq!(slab.stats().total.alloc_hits, 999);
        assert_eq!(slab.close_epoch(*epoch).unwrap().live_slabs, 0);
    }
}

#[test]
fn an_epoch_gets_a_stack_even_when_many_idle_ones_are_open() {
    let slab = Slab::new();
    for _ in 0..20 {
        let (epoch, before) = (slab.open_epoch().unwrap(), slab.stats().total.alloc_hits);
        (0..1000).for_each(|n| drop(slab.alloc(epoch, n)));
        assert!(slab.stats().total.alloc_hits - before > 950);
    }
}

#[test]
fn with_the_switch_off_nothing_is_cached() {
    let (slab, epoch) = never_bypassing(Slab::builder().thread_cache(false));
    (0..3).for_each(|_| drop(fill(&slab, epoch, 10)));
    let total = slab.stats().total;
    assert_eq!((total.alloc_bypassed, total.frees_bypassed, cached(&slab, epoch)), (30, 30, 0));
}

/// Runs `check` while another thread sleeps with slots in its cache.
fn with_a_sleeper(check: impl FnOnce(&Slab, Epoch) -> u64) -> u64 {
    let ((slab, epoch), turn) = (never_bypassing(Slab::builder()), Barrier::new(2));
    watchdog(|| {
        thread::scope(|scope| {
            scope.spawn(|| {
                drop(fill(&slab, epoch, 128));
                turn.wait();
                turn.wait();
            });
            turn.wait();
            let (held, result) = (cached(&slab, epoch), check(&slab, epoch));
            turn.wait();
            assert_eq!(held, 128);
            result
        })
    })
}

#[test]
fn closing_takes_the_slots_of_a_sleeping_thread() {
    assert_eq!(with_a_sleeper(|slab, epoch| slab.close_epoch(epoch).unwrap().released_slabs), 4);
}

#[test]
fn trim_drains_an_idle_thread() {
    assert_eq!(with_a_sleeper(|slab, _| slab.trim()), 4 * 4096);
}

#[test]
fn a_threads_cache_is_returned_when_it_exits_and_its_counts_remain() {
    let (slab, epoch) = never_bypassing(Slab::builder());
    // An explicit join, unlike the end of a scope, waits for the thread's destructors.
    watchdog(|| thread::scope(|s| s.spawn(|| drop(fill(&slab, epoch, 100))).join().unwrap()));
    let stats = slab.stats();
    assert_eq!((cached(&slab, epoch), stats.epochs[0].live_objects), (0, 0));
    assert_eq!((stats.total.alloc_attempts, stats.total.frees_cached), (100, 100));
}

#[test]
fn each_bad_setting_is_named() {
    let new = Slab::builder;
    for (builder, error, name) in [
        (new().cache_capacity(0), ConfigError::CacheCapacity(0), "cache_capacity"),
        (new().cache_capacity(65_537), ConfigError::CacheCapacity(65_537), "cache_capacity"),
        (new().refill(0), ConfigError::Refill(0), "refill"),
        (new().refill(257), ConfigError::Refill(257), "refill"),
        (new().drain_target(256), ConfigError::DrainTarget(256), "drain_target"),
        (new().dribble(0), ConfigError::Dribble(0), "dribble"),
        (new().bypass_threshold(1.5), ConfigError::BypassThreshold(1.5), "bypass_threshold"),
        (new().bypass_window(0), ConfigError::ZeroBypassWindow, "bypass_window"),
        (new().bypass_length(0), ConfigError::ZeroBypassLength, "bypass_length"),
    ] {
        assert_eq!(builder.build().unwrap_err(), error);
        assert!(error.to_string().starts_with(name));
    }
    assert!(new().bypass_threshold(f64::NAN).build().is_err());
}

#[test]
fn any_valid_settings_keep_the_stack_within_its_capacity() {
    let mut rng = fastrand::Rng::with_seed(4);
    for _ in 0..60 {
        let capacity = rng.usize(1..40);
        let builder = Slab::builder().cache_capacity(capacity).refill(rng.usize(1..=capacity));
        let builder = builder.drain_target(rng.usize(..capacity)).dribble(rng.usize(1..=capacity));
        let (slab, epoch) = never_bypassing(builder.bypass_window(rng.u32(1..20)));
        let mut live = Vec::new();
        for step in 0..600 {
            if rng.u32(..10) < [8, 2][step / 100 % 2] {
                live.push(slab.alloc(epoch, step).unwrap());
            } else if !live.is_empty() {
                live.swap_remove(rng.usize(..live.len()));
            }
            let stats = slab.stats().epochs[0];
            assert!(stats.cached_slots <= capacity as u64);
            assert_eq!(stats.live_objects, live.len() as u64);
        }
    }
}
