//! The interleavings of the real code. Loom has no `membarrier`, so a fence stands in for it.

#![cfg(loom)]

mod loom_models {
    use std::sync::Arc;
    use std::sync::atomic::Ordering::Relaxed;

    use loom::sync::atomic::{AtomicBool, AtomicUsize};
    use loom::thread::{self, JoinHandle};
    use thread_slots::ThreadSlots;

    fn model(preemptions: usize, test: fn()) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(test);
    }

    fn spawn<T: Send + Sync + 'static, R: 'static>(
        shared: &Arc<T>,
        f: impl FnOnce(&T) -> R + 'static,
    ) -> JoinHandle<R> {
        let shared = Arc::clone(shared);
        thread::spawn(move || f(&shared))
    }

    fn add(slots: &ThreadSlots<usize>) -> usize {
        slots.enter_if_present().or_else(|| slots.enter()).map(|mut n| *n += 1).into_iter().count()
    }

    fn drain(slots: &ThreadSlots<usize>) -> usize {
        let mut drained = 0;
        assert_eq!(slots.visit(|n, _| drained += std::mem::take(n)), 0);
        drained
    }

    #[test]
    fn an_owner_and_a_visitor_take_turns() {
        model(4, || {
            let slots = Arc::new(ThreadSlots::new(|| 0));
            let visitor = spawn(&slots, drain);
            let added = add(&slots) + add(&slots);
            assert_eq!(visitor.join().unwrap() + drain(&slots), added);
        });
    }

    #[test]
    fn two_visitors_take_turns() {
        model(3, || {
            let slots = Arc::new(ThreadSlots::new(|| 0));
            add(&slots);
            let visitor = spawn(&slots, drain);
            assert_eq!(drain(&slots) + visitor.join().unwrap(), 1);
        });
    }

    #[test]
    fn a_first_guard_is_either_visited_or_sees_the_visitors_write() {
        model(4, || {
            let shared = Arc::new((ThreadSlots::new(|| 0), AtomicBool::new(false)));
            let closer = spawn(&shared, |(slots, closed)| {
                closed.store(true, Relaxed);
                drain(slots)
            });
            let (slots, closed) = &*shared;
            if let Some(mut n) = slots.enter() {
                *n += usize::from(!closed.load(Relaxed));
            }
            closer.join().unwrap();
            assert_eq!(drain(slots), 0);
        });
    }

    #[test]
    fn an_exiting_threads_state_reaches_the_visitor_or_the_hook() {
        model(3, || {
            let hooked = Arc::new(AtomicUsize::new(0));
            let in_hook = Arc::clone(&hooked);
            let slots = ThreadSlots::builder(|| 0)
                .on_exit(move |n: &mut usize, _| _ = in_hook.fetch_add(*n, Relaxed));
            let slots = Arc::new(slots.build());
            let owner = spawn(&slots, add);
            let early = drain(&slots);
            let added = owner.join().unwrap();
            let late = drain(&slots);
            assert_eq!(early + late + hooked.load(Relaxed), added);
        });
    }

    #[test]
    fn the_instance_and_a_thread_end_in_either_order() {
        struct CountsDrops(Arc<AtomicUsize>);
        impl Drop for CountsDrops {
            fn drop(&mut self) {
                self.0.fetch_add(1, Relaxed);
            }
        }
        model(4, || {
            let drops = Arc::new(AtomicUsize::new(0));
            let counter = Arc::clone(&drops);
            let slots = ThreadSlots::<_>::new(move || CountsDrops(Arc::clone(&counter)));
            let slots = Arc::new(slots);
            // Loom's `join` does not wait for the thread's locals to be destroyed.
            spawn(&slots, |slots| drop(slots.enter())).join().unwrap();
            drop(Arc::into_inner(slots).unwrap());
            assert_eq!(drops.load(Relaxed), 1);
        });
    }

    #[test]
    fn a_recycled_index_starts_with_fresh_state_and_the_old_counts() {
        model(3, || {
            let slots = Arc::new(ThreadSlots::<usize, AtomicUsize>::new(|| 0));
            let count = |slots: &ThreadSlots<usize, AtomicUsize>| {
                let mut guard = slots.enter().unwrap();
                assert_eq!(std::mem::replace(&mut *guard, 1), 0);
                guard.shared().store(guard.shared().load(Relaxed) + 1, Relaxed);
            };
            let other = spawn(&slots, count);
            count(&slots);
            other.join().unwrap();
            assert_eq!(slots.shared().map(|n| n.load(Relaxed)).sum::<usize>(), 2);
        });
    }
}
