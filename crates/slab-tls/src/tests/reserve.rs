//! The warm reserve, with its periods ended by hand.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use cache_metrics::Observe;
use test_support::watchdog;

use super::{phase, timeless};
use crate::class::SLAB_BYTES;
use crate::pages::PERIOD;
use crate::{AllocError, Builder, HandleError, Slab, SlabBox};

const SLAB: u64 = SLAB_BYTES as u64;
/// An epoch that is parked whole, and one that is not.
const SIZES: [u64; 2] = [4, 300];

fn each_size(configure: impl Fn(Builder) -> Builder, test: impl Fn(&Slab, u64)) {
    for slabs in SIZES {
        test(&timeless(configure(Slab::builder())), slabs);
        #[cfg(feature = "tls-cache")]
        test(&timeless(configure(Slab::builder().thread_cache(false))), slabs);
    }
}

fn warm_up(slab: &Slab, slabs: u64) {
    (0..6).for_each(|_| _ = phase(slab, slabs));
    assert!(slab.stats().warm_bytes >= slabs * SLAB);
}

fn fill_region(slab: &Slab, slabs: u64) {
    let region = slab.region();
    (0..slabs * 3).for_each(|_| region.alloc_bytes(1000).unwrap().fill(1));
}

#[test]
fn a_phase_goes_back_the_first_time_and_stays_warm_once_it_repeats() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            let first = phase(slab, slabs);
            assert!(first.released_bytes >= slabs * SLAB && first.warm_bytes == 0);
            assert!(!slab.age_reserve());
            for _ in 0..10 {
                let (report, stats) = (phase(slab, slabs), slab.stats());
                assert!(report.released_bytes == 0 && report.warm_bytes >= slabs * SLAB);
                assert_eq!(
                    (stats.warm_bytes, stats.released_bytes),
                    (first.released_bytes, first.released_bytes)
                );
                assert_eq!((stats.slabs, stats.resident_bytes, stats.epochs), (0, 0, vec![]));
                assert_eq!(slab.snapshot().bytes, Some(stats.warm_bytes));
            }
        },
    );
}

#[test]
fn one_large_phase_among_small_ones_goes_back() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            warm_up(slab, slabs);
            let before = slab.stats().warm_bytes;
            assert!(phase(slab, 2000).released_bytes >= 2000 * SLAB - before);
            warm_up(slab, slabs);
            assert!(slab.stats().warm_bytes <= 2 * before);
        },
    );
}

#[test]
fn two_idle_periods_empty_the_reserve_and_stop_the_timer() {
    assert!(3 * PERIOD < Duration::from_secs(2));
    each_size(
        |builder| builder,
        |slab, slabs| {
            (0..4).for_each(|_| fill_region(slab, slabs));
            warm_up(slab, slabs);
            assert_eq!([slab.age_reserve(), slab.age_reserve()], [true, false]);
            assert_eq!(slab.snapshot().bytes, Some(0));
        },
    );
}

#[test]
fn the_reserve_follows_demand_down_and_keeps_what_is_used() {
    let slab = timeless(Slab::builder());
    warm_up(&slab, 1000);
    let released = [(); 6].map(|()| {
        (0..100).for_each(|_| _ = phase(&slab, 4));
        assert!(slab.age_reserve());
        slab.stats().released_bytes
    });
    assert!((4 * SLAB..=16 * SLAB).contains(&slab.stats().warm_bytes));
    assert_eq!(released[3], released[5]);
}

#[test]
fn a_sleeping_or_finished_thread_keeps_nothing() {
    for sleeps in [true, false] {
        let (slab, turn) = (timeless(Slab::builder()), Barrier::new(2));
        let work = || {
            (0..3).for_each(|_| fill_region(&slab, 4));
            warm_up(&slab, 4);
            turn.wait();
            sleeps.then(|| turn.wait());
        };
        let left = watchdog(|| {
            thread::scope(|scope| {
                let worker = scope.spawn(work);
                turn.wait();
                if !sleeps {
                    worker.join().unwrap();
                }
                while slab.age_reserve() {}
                let left = slab.snapshot().bytes;
                sleeps.then(|| turn.wait());
                left
            })
        });
        assert_eq!(left, Some(0));
    }
}

#[test]
fn a_lasting_epoch_gives_back_the_slabs_that_it_inherited_and_did_not_use() {
    let slab = timeless(Slab::builder());
    warm_up(&slab, 40);
    let kept = slab.alloc(slab.open_epoch().unwrap(), [7_u64; 16]).unwrap();
    while slab.age_reserve() {}
    assert_eq!((slab.snapshot().bytes, *kept), (Some(SLAB), [7; 16]));
}

#[test]
fn lasting_epochs_between_short_ones_do_not_each_carry_off_an_arena() {
    let slab = timeless(Slab::builder());
    let lasting = [(); 200].map(|()| {
        phase(&slab, 40);
        slab.alloc(slab.open_epoch().unwrap(), 0).unwrap()
    });
    assert!(slab.stats().slabs < lasting.len() as u64 + 400, "{}", slab.stats().slabs);
}

#[test]
fn the_cap_holds_and_zero_keeps_nothing() {
    for cap in [0, 2 * SLAB, 100 * SLAB] {
        each_size(
            |builder| builder.warm_limit_bytes(cap as usize),
            |slab, slabs| {
                for turn in 0..20 {
                    if turn < 10 {
                        _ = phase(slab, slabs)
                    } else {
                        fill_region(slab, slabs)
                    }
                    let warm = slab.stats().warm_bytes;
                    assert!(warm <= cap && (turn != 9 || warm == cap.min(slabs * SLAB)));
                }
                assert_eq!(slab.age_reserve(), cap > 0);
            },
        );
    }
}

#[test]
fn trim_empties_the_reserve_and_says_so() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            (0..3).for_each(|_| fill_region(slab, slabs));
            warm_up(slab, slabs);
            let before = slab.stats();
            assert_eq!(slab.trim(), before.warm_bytes);
            let after = slab.stats();
            assert_eq!((after.warm_bytes, after.reserved_bytes), (0, 0));
            assert_eq!(after.released_bytes, before.released_bytes + before.warm_bytes);
        },
    );
}

#[test]
fn the_limit_counts_the_reserve_and_the_reserve_makes_way() {
    const LIMIT: usize = 400 * SLAB_BYTES;
    each_size(
        |builder| builder.limit_bytes(LIMIT),
        |slab, slabs| {
            warm_up(slab, slabs);
            let region = slab.region();
            region.alloc_bytes(LIMIT - 100).unwrap();
            assert_eq!(slab.snapshot().bytes, Some(LIMIT as u64));
            assert_eq!(
                region.alloc(0),
                Err(AllocError::LimitReached { value: 0, limit_bytes: LIMIT })
            );
            drop(region);
            warm_up(slab, slabs);
            let epoch = slab.open_epoch().unwrap();
            let objects: Vec<_> =
                std::iter::from_fn(|| slab.alloc_bytes(epoch, 512).ok()).collect();
            assert_eq!((objects.len(), slab.stats().warm_bytes), (LIMIT / 512, 0));
        },
    );
}

#[test]
fn warm_slabs_give_zeros_and_refuse_their_old_handles_and_epochs() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            let mut stale = Vec::new();
            for len in [128, 128, 128, 128, 768, 64, 128] {
                let guard = slab.epoch_guard().unwrap();
                let alloc = |_| {
                    let mut bytes = slab.alloc_bytes(guard.epoch(), len).unwrap();
                    assert!(bytes.iter().all(|&byte| byte == 0));
                    bytes.fill(0xff);
                    SlabBox::into_handle(bytes)
                };
                let handles: Vec<_> = (0..slabs * SLAB / len as u64).map(alloc).collect();
                for &(epoch, handle) in &stale {
                    assert_eq!(slab.free(handle), Err(HandleError::Stale));
                    assert!(matches!(
                        slab.alloc_bytes(epoch, len),
                        Err(AllocError::EpochClosed { .. })
                    ));
                }
                handles.iter().for_each(|&handle| slab.free(handle).unwrap());
                stale.extend(handles.into_iter().step_by(7).map(|handle| (guard.epoch(), handle)));
            }
            let region = slab.region();
            assert!(slab.stats().warm_bytes > 0);
            assert_eq!(region.alloc_bytes(3000).unwrap(), [0; 3000]);
        },
    );
}

#[test]
fn regions_reuse_their_blocks_without_releasing_any() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            fill_region(slab, slabs);
            assert_eq!(slab.snapshot().bytes, Some(0));
            (0..4).for_each(|_| fill_region(slab, slabs));
            let before = slab.stats();
            for turn in 0..40 {
                fill_region(slab, slabs);
                if turn % 10 == 0 {
                    slab.age_reserve();
                }
            }
            assert_eq!(slab.stats(), before);
        },
    );
}

#[test]
fn slabs_that_survivors_free_later_stay_warm_too() {
    each_size(
        |builder| builder,
        |slab, slabs| {
            let released = [(); 8].map(|()| {
                let fill =
                    |epoch| (0..32 * slabs).map(|n| slab.alloc(epoch, [n; 16]).unwrap()).collect();
                let _survivors: Vec<_> = slab.with_epoch(fill).unwrap();
                slab.stats().released_bytes
            });
            assert_eq!(released[3], released[7]);
        },
    );
}

#[test]
fn the_timer_takes_nothing_that_busy_threads_are_using() {
    let slab = timeless(Slab::builder());
    watchdog(|| {
        thread::scope(|scope| {
            let work = |seed| {
                let mut rng = fastrand::Rng::with_seed(seed);
                for _ in 0..1500 {
                    let region = slab.region();
                    let numbers = region.alloc_slice_from_iter(0..rng.u64(..2000)).unwrap();
                    assert_eq!(phase(&slab, rng.u64(..8)).live_objects, 0);
                    assert!(numbers.iter().copied().eq(0..numbers.len() as u64));
                }
            };
            let workers = [1, 2].map(|seed| scope.spawn(move || work(seed)));
            while !workers.iter().all(|worker| worker.is_finished()) {
                slab.age_reserve();
                thread::yield_now();
            }
            workers.into_iter().for_each(|worker| worker.join().unwrap());
        });
    });
    while slab.age_reserve() {}
    assert_eq!(slab.snapshot().bytes, Some(0));
}
