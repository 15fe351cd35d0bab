use std::future::{pending, ready};
use std::pin::pin;
use std::task::Poll;

use dualcache_ff::{Compute, Computed, DualCacheFF};
use test_support::{DropLedger, Tracked, watchdog};

use crate::support::*;

fn locked(cache: &Cache, action: Compute<u64>) -> Computed<u64> {
    cache.compute_locked(1, |_| Ok::<_, ()>(action)).unwrap()
}

#[test]
fn no_closure_but_a_reads_holds_up_writes_or_garbage() {
    type Call = fn(&DualCacheFF<u64, Tracked>, &dyn Fn());
    let calls: [Call; 4] = [
        |cache, pause| _ = cache.compute(0, |_| (pause(), Compute::Keep).1),
        |cache, pause| _ = cache.compute_locked(0, |_| (pause(), Err(())).1),
        |cache, pause| cache.retain(|_, _| (pause(), true).1),
        |cache, pause| _ = cache.try_get_or_insert_with(9, || (pause(), Err(())).1),
    ];
    for call in calls {
        let (cache, other, ledger) = (DualCacheFF::new(4), Cache::new(4), DropLedger::new());
        cache.insert(0, ledger.track());
        let write = || {
            for key in 10..50_000 {
                cache.insert(key, ledger.track());
                assert!(ledger.live() < 9000, "{}", ledger.live());
            }
        };
        let body = || {
            write();
            other.get_or_insert_with(0, || (write(), 0).1);
            cache.clear();
            cache.sync();
            assert!(ledger.live() <= 1);
        };
        while_paused(|pause| call(&cache, pause), body);
        watchdog(|| until(|| ledger.live() == 0));
    }
}

#[test]
fn an_entry_keeps_its_own_deadline_unless_the_closure_sets_another() {
    let clock = TestClock::default();
    let cache: Cache = unpolled(builder(10).clock(clock.reader()).time_to_live(secs(100)));
    cache.insert_with_ttl(1, 1, secs(10));
    cache.insert(2, 1);
    clock.advance(secs(4));
    (1..=2).for_each(|key| _ = cache.compute(key, |_| Compute::Insert(2)));
    locked(&cache, Compute::Insert(3));
    assert_eq!([1, 2].map(|key| cache.time_left(&key)), [Some(secs(6)), Some(secs(100))]);
    cache.compute(1, |_| Compute::InsertWithTtl(4, secs(20)));
    assert_eq!(cache.time_left(&1), Some(secs(20)));
    clock.advance(secs(20));
    cache.compute(1, |old| (assert_eq!(old, None), Compute::Insert(5)).1);
    assert_eq!(cache.time_left(&1), Some(secs(100)));
}

#[test]
fn a_write_that_leaves_an_absent_key_absent_still_runs_the_closure_again() {
    let writes: [fn(&Cache); 4] = [
        |cache| _ = cache.invalidate(&1),
        |cache| _ = (cache.insert(1, 5), cache.remove(&1)),
        |cache| _ = cache.compute(1, |_| Compute::Remove),
        |cache| cache.clear(),
    ];
    for write in writes {
        let (cache, mut runs) = (Cache::new(10), 0);
        let left = cache.compute(1, |_| {
            runs += 1;
            (runs == 1).then(|| write(&cache));
            Compute::Insert(runs)
        });
        assert_eq!((left, cache.get(&1)), (Some(2), Some(2)));
    }
}

#[test]
fn a_locked_compute_says_what_it_did() {
    let cache = Cache::new(10);
    assert_eq!(locked(&cache, Compute::Keep), Computed::Absent);
    assert_eq!(locked(&cache, Compute::Insert(1)), Computed::Inserted(1));
    assert_eq!(locked(&cache, Compute::Insert(2)), Computed::Replaced(2));
    assert_eq!(cache.compute_locked(1, |old| Err(old.copied())), Err(Some(2)));
    assert_eq!(locked(&cache, Compute::Keep), Computed::Unchanged(2));
    assert_eq!((locked(&cache, Compute::Remove), cache.len()), (Computed::Removed(2), 0));

    let outer = cache.compute_locked(1, |_| {
        assert_eq!(watchdog(|| locked(&cache, Compute::Insert(3))), Computed::WouldDeadlock);
        cache.insert(1, 4);
        Ok::<_, ()>(Compute::Insert(5))
    });
    assert_eq!((outer, cache.get(&1)), (Ok(Computed::Superseded), Some(4)));
}

#[test]
fn a_locked_compute_whose_value_cannot_be_kept_says_so() {
    let cache = builder(10).weigher(|_, &value| value as u32).build().unwrap();
    cache.insert(1, 5);
    assert_eq!(locked(&cache, Compute::Insert(11)), Computed::Removed(5));
    assert_eq!(locked(&cache, Compute::InsertWithTtl(1, secs(0))), Computed::Absent);
}

#[test]
fn a_predicate_supersedes_only_a_compute_whose_value_it_has_rejected_or_missed() {
    type Colliders = DualCacheFF<u64, u64, Colliding>;
    let meanwhile: [(fn(&Colliders), _); 4] = [
        (|cache| cache.retain(|&key, _| key == 1), Computed::Replaced(9)),
        (|cache| _ = cache.set_time_left(&2, secs(9)), Computed::Replaced(9)),
        (|cache| cache.retain(|&key, _| key != 1), Computed::Superseded),
        (
            |cache| _ = (cache.set_capacity(0), cache.invalidate_if(|_, _| true)),
            Computed::Superseded,
        ),
    ];
    for (call, expected) in meanwhile {
        let cache = unpolled(builder(10).hasher(Colliding::default()));
        (1..=2).for_each(|key| cache.insert(key, key));
        let done = cache.compute_locked(1, |_| (call(&cache), Ok::<_, ()>(Compute::Insert(9))).1);
        assert_eq!(done, Ok(expected));
    }
}

#[test]
fn locked_computes_run_once_each_and_lose_no_update() {
    let cache = Cache::new(10);
    let count = || {
        let mut runs = 0;
        for _ in 0..3000 {
            let add = |n: Option<&u64>| (runs += 1, Compute::Insert(n.map_or(1, |n| n + 1))).1;
            cache.compute_locked(1, |n| Ok::<_, ()>({ add }(n))).unwrap();
        }
        assert_eq!(runs, 3000);
    };
    watchdog(|| std::thread::scope(|scope| _ = [(); 6].map(|()| scope.spawn(count))));
    assert_eq!(cache.get(&1), Some(18_000));
}

#[test]
fn a_cancelled_compute_unlocks_its_key() {
    let cache = Cache::new(10);
    cache.insert(1, 1);
    let mut first = Box::pin(cache.compute_locked_async::<(), _>(1, |_| pending()));
    let add = |old: Option<u64>| ready(Ok::<_, ()>(Compute::Insert(old.unwrap() + 1)));
    let mut second = pin!(cache.compute_locked_async(1, add));
    assert!(poll(first.as_mut()).is_pending() && poll(second.as_mut()).is_pending());
    drop(first);
    assert_eq!(poll(second), Poll::Ready(Ok(Computed::Replaced(2))));
}
