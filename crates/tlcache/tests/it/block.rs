//! `ThreadLocalCache`, with items that need no crate feature.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Mutex;
use std::thread;

use test_support::{DropLedger, Tracked, watchdog};
use tlcache::{ConfigError, Pointer, Recycler, ThreadLocalCache, auto_capacity};

#[derive(Debug)]
struct Handle<T>(Box<T>);
impl<T> Pointer for Handle<T> {}

fn handle<T>(value: T) -> Handle<T> {
    Handle(Box::new(value))
}

/// Records the batches it is given.
struct Batches<'a>(&'a RefCell<Vec<Vec<u64>>>);

impl Recycler<Handle<Tracked>> for Batches<'_> {
    fn recycle(&self, _: Handle<Tracked>) {
        panic!("a recycler that takes batches is given only batches");
    }

    fn recycle_batch(&self, batch: impl ExactSizeIterator<Item = Handle<Tracked>>) {
        let announced = batch.len();
        let ids: Vec<_> = batch.map(|item| item.0.id()).collect();
        assert_eq!(ids.len(), announced);
        self.0.borrow_mut().push(ids);
    }
}

#[test]
fn the_default_cache_is_a_stack_of_sixteen_that_hands_back_the_seventeenth() {
    let cache = ThreadLocalCache::<Handle<u32>>::new();
    assert!(cache.is_empty() && cache.pop().is_none());
    (0..16).for_each(|n| cache.push(handle(n)).unwrap());
    assert!(cache.is_full());
    assert_eq!(*cache.push(handle(16)).unwrap_err().0, 16);
    assert!(std::iter::from_fn(|| cache.pop()).map(|item| *item.0).eq((0..16).rev()));
}

#[test]
fn a_cache_of_no_slots_is_both_empty_and_full() {
    let cache = ThreadLocalCache::<Handle<u8>, 0>::default();
    assert!(cache.is_empty() && cache.is_full() && cache.push(handle(0)).is_err());
}

#[test]
fn every_kind_of_pointer_comes_back_unchanged() {
    fn round_trip<P: Pointer>(item: P) -> P {
        let cache = ThreadLocalCache::<P, 1>::new();
        assert!(cache.push(item).is_ok());
        cache.pop().unwrap()
    }
    assert_eq!(round_trip(&mut [1, 2][..]), [1, 2]);
    assert_eq!(round_trip(NonNull::<u64>::dangling()), NonNull::dangling());
    #[cfg(feature = "alloc")]
    {
        assert_eq!(&*round_trip(Box::<str>::from("wide")), "wide");
        assert_eq!(*round_trip(std::rc::Rc::new(3)), 3);
        assert_eq!(*round_trip(std::sync::Arc::new(4)), 4);
    }
}

#[test]
fn auto_capacity_aims_at_four_kibibytes() {
    const CAPACITIES: [usize; 8] = [
        auto_capacity::<()>(),
        auto_capacity::<[u8; 64]>(),
        auto_capacity::<[u8; 65]>(),
        auto_capacity::<[u8; 256]>(),
        auto_capacity::<[u8; 455]>(),
        auto_capacity::<[u8; 511]>(),
        auto_capacity::<[u8; 513]>(),
        auto_capacity::<[u8; 1 << 20]>(),
    ];
    assert_eq!(CAPACITIES, [64, 64, 63, 16, 9, 8, 8, 8]);
}

#[test]
fn bad_settings_name_their_cause() {
    let builder = ThreadLocalCache::<Handle<u8>, 4>::builder;
    let error = builder().active_capacity(5).build().unwrap_err();
    assert_eq!(error.to_string(), "the capacity is above the physical capacity (5 > 4)");
    assert_eq!(builder().flush_batch(0).build().unwrap_err(), ConfigError::ZeroBatch);
    assert!(catch_unwind(|| builder().flush_batch(0).build_const()).is_err());
}

#[test]
fn slots_are_sanitized_in_debug_builds_unless_told_otherwise() {
    let builder = ThreadLocalCache::<Handle<u8>>::builder;
    let sanitizes = |cache: &dyn std::fmt::Debug| format!("{cache:?}").contains("slots: true");
    assert_eq!(sanitizes(&builder().build_const()), cfg!(debug_assertions));
    assert!(sanitizes(&builder().sanitize_slots::<true>().build_const()));
    assert!(!sanitizes(&builder().sanitize_slots::<false>().build_const()));
}

fn follow_a_vec<const SANITIZE: bool>(seed: u64) {
    const N: usize = 12;
    let mut rng = fastrand::Rng::with_seed(seed);
    let (ledger, batches) = (DropLedger::new(), RefCell::default());
    let (mut model, mut active, flush_batch) = (Vec::new(), rng.usize(..=N), rng.usize(1..20));
    let cache = ThreadLocalCache::<Handle<Tracked>, N>::builder()
        .active_capacity(active)
        .flush_batch(flush_batch)
        .recycler(Batches(&batches))
        .sanitize_slots::<SANITIZE>()
        .build()
        .unwrap();
    let expected = |model: &mut Vec<u64>| -> Vec<Vec<u64>> {
        let newest_first: Vec<_> = model.drain(..).rev().collect();
        newest_first.chunks(flush_batch).map(<[_]>::to_vec).collect()
    };
    for _ in 0..400 {
        match rng.u8(..40) {
            0 => {
                cache.clear();
                assert_eq!(batches.take(), expected(&mut model));
            }
            1..4 => {
                let wanted = rng.usize(..N + 3);
                assert_eq!(cache.set_active_capacity(wanted).is_ok(), wanted <= N);
                active = if wanted <= N { wanted } else { active };
            }
            4..18 => assert_eq!(cache.pop().map(|item| item.0.id()), model.pop()),
            _ => {
                let id = ledger.issued();
                let refused = cache.push(handle(ledger.track())).err();
                assert_eq!(refused.map(|item| item.0.id()), (model.len() >= active).then_some(id));
                model.extend((model.len() < active).then_some(id));
            }
        }
        assert_eq!((cache.len(), ledger.live()), (model.len(), model.len()));
        assert_eq!((cache.active_capacity(), cache.is_full()), (active, model.len() >= active));
    }
    drop(cache);
    assert_eq!(batches.take(), expected(&mut model));
    ledger.assert_all_dropped_once();
}

#[test]
fn random_operations_match_a_vec() {
    (0..100).for_each(follow_a_vec::<true>);
    (100..200).for_each(follow_a_vec::<false>);
}

#[test]
fn without_a_recycler_items_are_dropped() {
    let ledger = DropLedger::new();
    let cache = ThreadLocalCache::<Handle<Tracked>>::new();
    cache.push(handle(ledger.track())).unwrap();
    cache.clear();
    assert_eq!(ledger.live(), 0);
    cache.push(handle(ledger.track())).unwrap();
    drop(cache);
    ledger.assert_all_dropped_once();
}

#[test]
fn a_const_thread_local_is_recycled_on_thread_exit() {
    static GLOBAL: Mutex<Vec<u32>> = Mutex::new(Vec::new());
    type Sink = fn(Handle<u32>);
    const SINK: Sink = |item| GLOBAL.lock().unwrap().push(*item.0);
    thread_local! {
        static CACHE: ThreadLocalCache<Handle<u32>, 4, Sink> =
            const { ThreadLocalCache::builder().recycler(SINK).build_const() };
    }
    let fill = || (1..=3).for_each(|n| CACHE.with(|cache| cache.push(handle(n)).unwrap()));
    watchdog(|| thread::spawn(fill).join().unwrap());
    assert_eq!(*GLOBAL.lock().unwrap(), [3, 2, 1]);
}

#[test]
fn items_that_a_recycler_leaves_in_its_batch_are_dropped() {
    struct Lazy;
    impl<P> Recycler<P> for Lazy {
        fn recycle(&self, _: P) {}
        fn recycle_batch(&self, batch: impl ExactSizeIterator<Item = P>) {
            std::mem::forget(batch);
        }
    }
    let ledger = DropLedger::new();
    let cache = ThreadLocalCache::<_>::builder().flush_batch(2).recycler(Lazy).build_const();
    (0..5).for_each(|_| cache.push(handle(ledger.track())).unwrap());
    cache.clear();
    assert!(cache.is_empty());
    ledger.assert_all_dropped_once();
}

#[test]
fn a_panicking_recycler_loses_nothing_in_clear_or_in_drop() {
    let ledger = DropLedger::new();
    let recycler = |item: Handle<Tracked>| assert!(item.0.id() % 3 != 1, "recycler");
    let cache = ThreadLocalCache::<_>::builder().recycler(recycler).build_const();
    (0..6).for_each(|_| cache.push(handle(ledger.track())).unwrap());
    assert!(catch_unwind(AssertUnwindSafe(|| cache.clear())).is_err());
    assert_eq!((cache.len(), ledger.live()), (4, 4));
    assert!(catch_unwind(AssertUnwindSafe(|| drop(cache))).is_err());
    ledger.assert_all_dropped_once();
}

#[test]
fn clear_ends_when_the_recycler_pushes_back_or_pops() {
    type Sink = fn(Handle<u32>);
    const SINK: Sink = |item| {
        CALLS.set(CALLS.get() + 1);
        let _ = CACHE.try_with(|cache| match *item.0 {
            0 => cache.push(item).unwrap(),
            _ => while cache.pop().is_some() {},
        });
    };
    thread_local! {
        static CALLS: Cell<u32> = const { Cell::new(0) };
        static CACHE: ThreadLocalCache<Handle<u32>, 4, Sink> =
            const { ThreadLocalCache::builder().recycler(SINK).build_const() };
    }
    watchdog(|| {
        CACHE.with(|cache| {
            (0..3).for_each(|_| cache.push(handle(0)).unwrap());
            cache.clear();
            assert_eq!((cache.len(), CALLS.take()), (3, 3));
            cache.push(handle(1)).unwrap();
            cache.clear();
            assert_eq!((cache.len(), CALLS.take()), (0, 1));
        });
    });
}
