//! Random operations and settings, against a model that is a set of idle ids.

use std::collections::HashSet;

use super::{on_a_thread, tracked};

fn follow_the_model(seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let local = [0, 1, 2, 7, 33, 64, 256][rng.usize(..7)];
    let max_idle = [0, 1, 5, 40, 300][rng.usize(..5)];
    let prefill = rng.usize(..=max_idle);
    let (builder, ledger) = tracked();
    // A cache that grows and shrinks changes nothing that one thread can see.
    let (builder, local) = match rng.u8(..3) {
        0 => (builder, max_idle.min(64)),
        _ => (builder.local_capacity(local).batch_size(rng.usize(1..=local.max(1))), local),
    };
    let builder = builder.max_idle(max_idle).prefill(prefill);
    let pool = builder.keep(|object| object.id() % 11 != 0).build().unwrap();

    let mut idle: HashSet<u64> = (0..prefill as u64).collect();
    let (mut held, mut takes, mut discarded) = (Vec::new(), 0, 0);
    for _ in 0..60 {
        let burst = rng.usize(..2 * local + 20);
        match rng.u8(..20) {
            0 => {
                assert_eq!(pool.trim(), idle.len());
                discarded += idle.drain().count();
            }
            1 => drop(held.pop().map(tlcache::Pooled::detach)),
            2..10 => {
                for _ in 0..burst {
                    let fresh = ledger.issued();
                    let object = pool.get();
                    if idle.is_empty() {
                        assert_eq!(object.id(), fresh, "seed {seed}");
                    } else {
                        assert!(idle.remove(&object.id()), "seed {seed}: not an idle object");
                    }
                    held.push(object);
                    takes += 1;
                }
            }
            _ => {
                for _ in 0..burst.min(held.len()) {
                    let object = held.swap_remove(rng.usize(..held.len()));
                    if object.id() % 11 != 0 && idle.len() < local + max_idle {
                        idle.insert(object.id());
                    } else {
                        discarded += 1;
                    }
                }
            }
        }
        let stats = pool.stats();
        assert_eq!((pool.len(), stats.discarded), (idle.len(), discarded as u64), "seed {seed}");
        assert_eq!(stats.created, ledger.issued());
        assert_eq!(stats.local_hits + stats.shared_hits + stats.created, takes + prefill as u64);
        assert_eq!(ledger.live(), idle.len() + held.len());
    }
    drop(held);
    drop(pool);
    ledger.assert_all_dropped_once();
}

#[test]
fn one_thread_makes_an_object_only_when_none_is_idle_and_drops_one_only_when_full() {
    (0..300).for_each(follow_the_model);
}

#[test]
fn many_part_batches_still_fill_the_shared_level_to_its_bound() {
    let (builder, ledger) = tracked();
    let pool = builder.local_capacity(64).max_idle(100).build().unwrap();
    let mut held = super::take(&pool, 120);
    while !held.is_empty() {
        let few = held.split_off(held.len() - 3);
        on_a_thread(|| drop(few));
    }
    assert_eq!((pool.len(), ledger.live(), pool.stats().discarded), (100, 100, 20));
    let _held = super::take(&pool, 100);
    assert_eq!(ledger.issued(), 120);
}
