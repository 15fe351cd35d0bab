//! Owned guards, which each thread counts for itself.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use test_support::Worker;

use super::{on_a_thread, tracked};

#[test]
fn an_owned_guard_leaves_the_arcs_count_alone() {
    let pool = Arc::new(tracked().0.build().unwrap());
    let _guards = [(); 3].map(|()| pool.get_owned());
    assert_eq!(Arc::strong_count(&pool), 1);
}

#[test]
fn the_objects_go_with_the_last_owner_wherever_guards_were_made_and_dropped() {
    for seed in 0..100 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut builder, ledger) = tracked();
        if rng.bool() {
            builder = builder.reset(|_| ());
        }
        let builder = builder.local_capacity([0, 2, 64][rng.usize(..3)]);
        let mut pool = Some(Arc::new(builder.prefill(50).build().unwrap()));
        let (mut workers, mut guards) = ([(); 3].map(|()| Worker::new()), Vec::new());
        while pool.is_some() || !guards.is_empty() {
            assert!(ledger.live() > guards.len(), "seed {seed}: the idle objects went early");
            let worker = &mut workers[rng.usize(..3)];
            match (rng.u8(..20), pool.clone()) {
                (0, clone) => {
                    let last = pool.take();
                    worker.run(|| drop((clone, last)));
                }
                (1 | 2, _) => *worker = Worker::new(),
                (3..12, Some(pool)) if guards.len() < 20 => {
                    guards.push(worker.run(move || pool.get_owned()))
                }
                (step, _) => {
                    let guard = guards.pop();
                    worker.run(move || {
                        guard.filter(|_| step == 12).map(|guard| guard.detach()).is_some()
                    });
                }
            }
        }
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_last_guard_whose_hook_panics_still_ends_the_pool() {
    let (builder, ledger) = tracked();
    let pool = Arc::new(builder.prefill(3).reset(|_| panic!("hook")).build().unwrap());
    let guard = on_a_thread(|| pool.get_owned());
    drop(pool);
    assert!(catch_unwind(AssertUnwindSafe(|| drop(guard))).is_err());
    ledger.assert_all_dropped_once();
}

#[test]
fn a_factory_that_panics_counts_no_guard() {
    let ledger = test_support::DropLedger::new();
    let owned_by_factory = ledger.track();
    let pool = Arc::new(tlcache::Pool::<u8>::new(move || panic!("{}", owned_by_factory.id())));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(pool.get_owned()))).is_err());
    drop(pool);
    ledger.assert_all_dropped_once();
}
