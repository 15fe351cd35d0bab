//! Guards, hooks and counters on one thread.

use std::sync::Arc;

use cache_metrics::{Cause, Observe, Value};
use tlcache::Pool;

use super::{counts, take, tracked};

#[test]
fn the_object_returned_last_is_taken_first() {
    let (builder, _) = tracked();
    let pool = builder.build().unwrap();
    drop(take(&pool, 3));
    assert_eq!(pool.get().id(), 2);
    assert_eq!((counts(pool.stats()), pool.len()), ([1, 0, 3, 0], 3));
}

#[test]
fn one_shared_hit_fetches_a_whole_batch() {
    for (local, batch) in [(8, 4), (64, 32), (200, 100), (256, 256)] {
        let builder = tracked().0.local_capacity(local).batch_size(batch);
        let pool = builder.build().unwrap();
        let total = local + 3 * batch;
        drop(take(&pool, total));
        let _held = take(&pool, total);
        assert_eq!(counts(pool.stats()), [total as u64 - 3, 3, total as u64, 0]);
    }
}

#[test]
fn prefilled_objects_are_made_at_once_and_fetched_in_batches() {
    let (builder, ledger) = tracked();
    let pool = builder.prefill(8).batch_size(4).build().unwrap();
    assert_eq!((ledger.live(), pool.len()), (8, 8));
    let _held = take(&pool, 8);
    assert_eq!(counts(pool.stats()), [6, 2, 8, 0]);
    assert!(pool.is_empty());
}

#[test]
fn without_a_local_level_every_hit_is_shared() {
    let pool = tracked().0.local_capacity(0).build().unwrap();
    (0..5).for_each(|_| drop(pool.get()));
    assert_eq!(counts(pool.stats()), [0, 4, 1, 0]);
}

#[test]
fn keep_sees_the_object_before_reset_does() {
    let builder = Pool::builder(Vec::<u8>::new).reset(Vec::clear);
    let pool = builder.keep(|buffer| buffer.len() < 100).build().unwrap();
    pool.get().resize(99, 1);
    let mut buffer = pool.get();
    assert!(buffer.is_empty() && buffer.capacity() >= 99);
    buffer.resize(100, 1);
    drop(buffer);
    assert_eq!(pool.get().capacity(), 0);
    assert_eq!(counts(pool.stats()), [1, 0, 2, 1]);
}

#[test]
fn a_detached_object_skips_the_hooks_and_never_comes_back() {
    let pool = Arc::new(Pool::builder(|| 7).reset(|n| *n = 0).build().unwrap());
    assert_eq!((pool.get().detach(), pool.get_owned().detach()), (7, 7));
    assert_eq!((pool.len(), Arc::strong_count(&pool)), (0, 1));
    assert_eq!(counts(pool.stats()), [0, 0, 2, 0]);
}

#[test]
fn the_last_owned_guard_drops_the_pool() {
    let (builder, ledger) = tracked();
    let pool = Arc::new(builder.prefill(3).build().unwrap());
    let guard = pool.get_owned();
    drop(pool);
    assert_eq!(ledger.live(), 3);
    drop(guard);
    ledger.assert_all_dropped_once();
}

#[test]
fn two_pools_of_one_type_keep_their_objects_apart() {
    let (a, b) = (Pool::new(|| 'a'), Pool::new(|| 'b'));
    for _ in 0..3 {
        assert!(take(&a, 100).iter().all(|object| **object == 'a'));
        assert!(take(&b, 100).iter().all(|object| **object == 'b'));
    }
    drop(a);
    assert_eq!((*Pool::new(|| 'c').get(), b.len()), ('c', 100));
}

#[test]
fn objects_of_any_size_and_alignment_get_cache_lines_of_their_own() {
    #[derive(Default)]
    #[repr(align(256))]
    struct Wide(#[expect(dead_code)] u8);
    fn aligned<T: Default + Send + 'static>(to: usize) -> bool {
        let pool = Pool::<T>::default();
        take(&pool, 20).iter().all(|object| std::ptr::from_ref(&**object).addr() % to == 0)
    }
    assert!(aligned::<()>(1) && aligned::<u8>(64) && aligned::<Wide>(256));
}

#[test]
fn objects_come_through_the_shared_level_unchanged_whatever_their_first_byte_is() {
    fn round_trip<T: Clone + PartialEq + Send + Sync + 'static>(value: T) -> bool {
        let original = value.clone();
        let pool = Pool::builder(move || value.clone()).prefill(100).build().unwrap();
        take(&pool, 100).iter().all(|object| **object == original) && pool.stats().shared_hits > 0
    }
    assert!(round_trip(()) && round_trip([0xA5u8; 3]) && round_trip(Box::new(7)));
    assert!(round_trip(None::<u64>) && round_trip(String::from("text")));
}

#[test]
fn a_guard_stands_in_for_its_object() {
    let pool = Pool::new(|| vec![1u8, 2]);
    let mut guard = pool.get();
    AsMut::<[u8]>::as_mut(&mut guard)[0] = 9;
    assert_eq!(std::io::Read::bytes(std::io::Cursor::new(&guard)).count(), 2);
    assert_eq!(format!("{guard:?}"), "[9, 2]");
}

#[test]
fn the_snapshot_tells_misses_from_prefill_and_evictions_by_cause() {
    let builder = tracked().0.local_capacity(2).max_idle(3).prefill(1);
    let pool = builder.keep(|object| object.id() != 0).build().unwrap();
    drop(take(&pool, 8));
    drop(pool.get());
    let snapshot = pool.snapshot();
    assert_eq!((snapshot.hits, snapshot.misses, snapshot.entries), (2, 7, 5));
    assert_eq!([Cause::Size, Cause::Explicit].map(|c| snapshot.evictions(c)), [2, 1]);
    assert_eq!(snapshot.figure("objects_made"), Some(Value::Counter(8)));
    assert_eq!(pool.trim(), 5);
    assert_eq!(pool.snapshot().evictions(Cause::Explicit), 6);
}
