use std::sync::Barrier;

use slab_tls::{AllocError, ConfigError, Slab};
use test_support::watchdog;

use super::{builder, builders, fill};

const LIMIT_BYTES: usize = 4 * 4096;

fn limited() -> impl Iterator<Item = Slab> {
    builders().into_iter().map(|builder| builder.limit_bytes(LIMIT_BYTES).build().unwrap())
}

#[test]
fn the_limit_is_filled_exactly_and_then_hands_the_value_back() {
    for slab in limited() {
        let epoch = slab.open_epoch().unwrap();
        let mut objects = fill(&slab, epoch, 128);
        let value = [1_u64; 16];
        let error = slab.alloc(epoch, value).unwrap_err();
        assert_eq!(error, AllocError::LimitReached { value, limit_bytes: LIMIT_BYTES });
        let stats = slab.stats();
        assert_eq!((stats.resident_bytes, stats.total.alloc_failures), (LIMIT_BYTES as u64, 1));
        objects.swap_remove(50);
        assert_eq!(*slab.alloc(epoch, value).unwrap(), value);
    }
}

#[test]
fn empty_slabs_of_other_classes_and_epochs_do_not_count_against_an_allocation() {
    for slab in limited() {
        let epochs = [slab.open_epoch().unwrap(), slab.open_epoch().unwrap()];
        drop(fill(&slab, epochs[0], 128));
        let large: Vec<_> = (0..20).map(|_| slab.alloc_bytes(epochs[0], 768).unwrap()).collect();
        drop(large);
        assert_eq!(fill(&slab, epochs[1], 128).len(), 128);
    }
}

#[test]
fn slots_in_an_idle_threads_cache_do_not_count_against_an_allocation() {
    for slab in limited() {
        let (epoch, turn) = (slab.open_epoch().unwrap(), Barrier::new(2));
        let idle = || {
            let mut objects = fill(&slab, epoch, 128);
            objects.retain(|object| object[0] % 2 == 0);
            turn.wait();
            turn.wait();
        };
        let served = watchdog(|| {
            std::thread::scope(|scope| {
                scope.spawn(idle);
                turn.wait();
                let objects = (0..100).map_while(|_| slab.alloc(epoch, [0_u64; 16]).ok());
                let objects: Vec<_> = objects.collect();
                turn.wait();
                objects.len()
            })
        });
        assert_eq!(served, 64);
    }
}

#[test]
fn a_limit_below_one_slab_is_refused() {
    assert_eq!(builder().limit_bytes(4095).build().unwrap_err(), ConfigError::LimitTooSmall(4095));
    assert!(builder().limit_bytes(4096).build().is_ok());
}
