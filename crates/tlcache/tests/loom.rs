//! The interleavings of the pool's own code and of `thread-slots`, over a model of the queue.

#![cfg(all(loom, feature = "std"))]

mod loom_models {
    use std::sync::Arc;

    use loom::cell::UnsafeCell;
    use loom::sync::mpsc;
    use loom::thread;
    use test_support::{DropLedger, Tracked};
    use tlcache::Pool;

    /// Loom reports two accesses to the cell that the pool has not ordered.
    struct Object(UnsafeCell<()>, #[expect(dead_code)] Tracked);

    impl Drop for Object {
        fn drop(&mut self) {
            self.0.with_mut(|_| ());
        }
    }

    fn model(local: usize, max_idle: usize, test: fn(Arc<Pool<Object>>, &DropLedger)) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(move || {
            let ledger = DropLedger::new();
            let issuer = ledger.clone();
            let pool = Pool::builder(move || Object(UnsafeCell::new(()), issuer.track()))
                .local_capacity(local)
                .batch_size(local.max(1))
                .max_idle(max_idle);
            test(Arc::new(pool.build().unwrap()), &ledger);
        });
    }

    fn burst<const N: usize>(pool: &Pool<Object>) {
        for object in [(); N].map(|()| pool.get()) {
            object.0.with_mut(|_| ());
        }
    }

    fn spawn_burst<const N: usize>(pool: &Arc<Pool<Object>>) -> thread::JoinHandle<()> {
        let pool = Arc::clone(pool);
        thread::spawn(move || burst::<N>(&pool))
    }

    fn finish(pool: Arc<Pool<Object>>, ledger: &DropLedger) {
        drop(Arc::into_inner(pool).unwrap());
        ledger.assert_all_dropped_once();
    }

    #[test]
    fn racing_returns_never_exceed_the_shared_bound() {
        model(0, 1, |pool, ledger| {
            let other = spawn_burst::<2>(&pool);
            burst::<1>(&pool);
            other.join().unwrap();
            assert_eq!((pool.len(), ledger.live()), (1, 1));
            finish(pool, ledger);
        });
    }

    #[test]
    fn a_batch_passes_between_threads_with_one_owner_at_a_time() {
        model(2, 2, |pool, ledger| {
            let other = spawn_burst::<3>(&pool);
            burst::<1>(&pool);
            other.join().unwrap();
            finish(pool, ledger);
        });
    }

    #[test]
    fn trim_races_with_an_owner_and_its_exit() {
        model(2, 2, |pool, ledger| {
            let shared = Arc::clone(&pool);
            let other = thread::spawn(move || (0..2).for_each(|_| burst::<1>(&shared)));
            let trimmed = pool.trim();
            other.join().unwrap();
            assert_eq!(ledger.issued() as usize, trimmed + ledger.live());
            finish(pool, ledger);
        });
    }

    #[test]
    fn the_last_of_a_pool_and_its_owned_guards_drops_everything_once() {
        model(2, 1, |pool, ledger| {
            let (mine, theirs) = (pool.get_owned(), pool.get_owned());
            let other = thread::spawn(move || theirs.0.with_mut(|_| ()));
            drop(pool);
            assert_eq!(ledger.live(), 2);
            drop(mine);
            other.join().unwrap();
            ledger.assert_all_dropped_once();
        });
    }

    #[test]
    fn a_tab_is_counted_once_whether_the_pool_or_its_thread_closes_it() {
        model(2, 2, |pool, ledger| {
            let (shared, (lend, lent)) = (Arc::clone(&pool), mpsc::channel());
            let other = thread::spawn(move || {
                let (kept, sent) = (shared.get_owned(), shared.get_owned());
                drop(shared);
                lend.send(sent).unwrap();
                drop(kept);
            });
            let guard = lent.recv().unwrap();
            drop(pool);
            assert_eq!(ledger.live(), 2);
            drop(guard);
            other.join().unwrap();
            ledger.assert_all_dropped_once();
        });
    }

    #[test]
    fn a_cache_that_grows_and_a_thread_that_exits_share_the_bound() {
        let mut model = loom::model::Builder::new();
        (model.preemption_bound, model.max_branches) = (Some(1), 5000);
        model.check(|| {
            let ledger = DropLedger::new();
            let issuer = ledger.clone();
            // A default cache starts at `max_idle`, if that is small.
            let pool = Pool::builder(move || Object(UnsafeCell::new(()), issuer.track()));
            let pool = Arc::new(pool.max_idle(1).build().unwrap());
            burst::<2>(&pool);
            let other = spawn_burst::<2>(&pool);
            burst::<3>(&pool);
            other.join().unwrap();
            assert!(ledger.live() <= 3);
            pool.trim();
            burst::<3>(&pool);
            assert_eq!((pool.len(), ledger.live()), (2, 2));
            finish(pool, &ledger);
        });
    }

    #[test]
    fn a_pool_dropped_while_a_thread_exits_leaves_no_object_behind() {
        model(2, 1, |pool, ledger| {
            let (shared, (done, wait)) = (Arc::clone(&pool), mpsc::channel());
            let other = thread::spawn(move || {
                burst::<2>(&shared);
                drop(shared);
                done.send(()).unwrap();
            });
            wait.recv().unwrap();
            finish(pool, ledger);
            other.join().unwrap();
        });
    }
}
