//! When the stack steps aside, and when it comes back.

use slab_tls::Slab;

use crate::cache::fill;

#[test]
fn allocation_without_hits_steps_aside_and_then_tries_again() {
    let custom = Slab::builder().bypass_window(10).bypass_length(100);
    for (builder, window, length) in [(Slab::builder(), 256, 8192), (custom, 10, 100)] {
        let slab = builder.build().unwrap();
        let (epoch, mut live) = (slab.open_epoch().unwrap(), Vec::new());
        for (count, bypassed) in [(window, 0), (length, length), (window, length), (1, length + 1)]
        {
            live.push(fill(&slab, epoch, count));
            assert_eq!(slab.stats().total.alloc_bypassed, bypassed as u64);
        }
    }
}

#[test]
fn frees_that_are_never_reused_step_aside_and_then_try_again() {
    let slab = Slab::new();
    let mut live = fill(&slab, slab.open_epoch().unwrap(), 9000);
    for (count, bypassed) in [(256, 0), (8192, 8192), (256, 8192), (1, 8193)] {
        live.truncate(live.len() - count);
        assert_eq!(slab.stats().total.frees_bypassed, bypassed);
    }
}

#[test]
fn slots_in_transit_stay_bounded_and_are_all_returned_in_any_order() {
    for shuffle in [false, true] {
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        let mut live = fill(&slab, epoch, 3000);
        if shuffle {
            fastrand::Rng::with_seed(5).shuffle(&mut live);
        }
        slab.trim();
        while live.len() > 1 {
            live.pop();
            let stats = slab.stats().epochs[0];
            assert!(stats.cached_slots <= 256 + 4 * 32);
            assert_eq!(stats.live_objects, live.len() as u64);
        }
        let report = slab.close_epoch(epoch).unwrap();
        assert_eq!((report.live_objects, report.live_slabs), (1, 1));
    }
}

#[test]
fn six_hits_in_a_window_keep_the_stack_and_five_do_not() {
    for (hits, bypassed) in [(6, 0), (5, 1)] {
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        drop(fill(&slab, epoch, hits));
        let _live = fill(&slab, epoch, 257 - hits);
        let total = slab.stats().total;
        assert_eq!((total.alloc_hits, total.alloc_bypassed), (hits as u64, bypassed));
    }
}

#[test]
fn each_direction_and_each_class_decides_for_itself() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let mut live = fill(&slab, epoch, 1000);
    live.truncate(900);
    (0..100).for_each(|_| drop(slab.alloc_bytes(epoch, 64)));
    let classes = slab.stats().classes;
    let (small, large) = (classes[0].counters, classes[2].counters);
    assert_eq!((large.alloc_bypassed, large.frees_cached, large.frees_bypassed), (744, 100, 0));
    assert_eq!((small.alloc_bypassed, small.alloc_hits), (0, 99));
}

#[test]
fn the_stack_comes_back_once_reuse_begins_whenever_each_direction_stepped_aside() {
    for (allocs, frees) in [(300, 0), (300, 300), (5000, 300), (9000, 4000), (20_000, 20_000)] {
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        let mut live = fill(&slab, epoch, allocs);
        live.truncate(allocs - frees);
        let pairs = |count| (0..count).for_each(|_| drop(slab.alloc(epoch, [0_u64; 16])));
        pairs(9000);
        let before = slab.stats().total.alloc_hits;
        pairs(20_000);
        assert_eq!(slab.stats().total.alloc_hits - before, 20_000, "{allocs} and {frees}");
    }
}
