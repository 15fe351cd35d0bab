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
