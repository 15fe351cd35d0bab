//! The one switch between the real primitives and loom's.

#[cfg(not(loom))]
pub(super) use {
    core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence},
    crossbeam_queue::ArrayQueue,
    std::thread::yield_now,
};
#[cfg(loom)]
pub(super) use {
    loom::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence},
    loom::thread::yield_now,
    model::ArrayQueue,
};

#[cfg(loom)]
mod model {
    use alloc::collections::VecDeque;
    use loom::sync::Mutex;

    /// Loom cannot see crossbeam's atomics, so the models use the queue's specification instead.
    pub(in crate::pool) struct ArrayQueue<T> {
        items: Mutex<VecDeque<T>>,
        capacity: usize,
    }

    impl<T> ArrayQueue<T> {
        pub(in crate::pool) fn new(capacity: usize) -> Self {
            let items = Mutex::new(VecDeque::new());
            Self { items, capacity }
        }

        pub(in crate::pool) fn push(&self, item: T) -> Result<(), T> {
            let mut items = self.items.lock().unwrap();
            if items.len() == self.capacity {
                return Err(item);
            }
            items.push_back(item);
            Ok(())
        }

        pub(in crate::pool) fn pop(&self) -> Option<T> {
            self.items.lock().unwrap().pop_front()
        }
    }
}
