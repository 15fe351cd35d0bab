//! Dense thread indices, and what happens when a thread exits.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

use crate::sync::{Mutex, NEAR, lock, per_process, per_thread};

/// Both lie beyond every table, so a lookup's bounds check covers them.
const UNASSIGNED: usize = usize::MAX;
const EXITING: usize = usize::MAX - 1;

/// An instance that wants to know when a thread exits.
pub(crate) trait Departure: Send + Sync {
    /// Runs on the exiting thread, before `index` can pass to another.
    fn depart(&self, index: usize);
}

#[derive(Default)]
struct Indices {
    issued: usize,
    free: BinaryHeap<Reverse<usize>>,
}

impl Indices {
    /// The lowest free index, which keeps tables short.
    fn take(&mut self) -> usize {
        if let Some(Reverse(index)) = self.free.pop() {
            return index;
        }
        self.issued += 1;
        self.issued - 1
    }
}

struct Membership {
    index: usize,
    indices: Arc<Mutex<Indices>>,
    instances: Vec<Weak<dyn Departure>>,
}

per_process! { static INDICES: Arc<Mutex<Indices>> = Arc::new(Mutex::new(Indices::default())); }
// These two are apart from `MEMBERSHIP` because a local without a destructor is read with no state check.
per_thread! { static INDEX: Cell<usize> = Cell::new(UNASSIGNED); }
per_thread! { static NEAR_INDEX: Cell<usize> = Cell::new(NEAR); }
per_thread! { static MEMBERSHIP: RefCell<Option<Membership>> = RefCell::new(None); }

/// The calling thread's index, or a number beyond every table if it has none.
#[inline]
pub(crate) fn index() -> usize {
    INDEX.try_with(Cell::get).unwrap_or(EXITING)
}

/// The lesser of [`index`] and [`NEAR`].
#[inline]
pub(crate) fn near_index() -> usize {
    NEAR_INDEX.try_with(Cell::get).unwrap_or(NEAR)
}

fn set_index(index: usize) {
    let _ = INDEX.try_with(|cell| cell.set(index));
    let _ = NEAR_INDEX.try_with(|cell| cell.set(index.min(NEAR)));
}

/// The calling thread's index, assigned if need be. `None` once the thread is exiting.
pub(crate) fn assign_index() -> Option<usize> {
    match index() {
        EXITING => None,
        UNASSIGNED => MEMBERSHIP
            .try_with(|membership| {
                let indices = Arc::clone(&INDICES);
                let index = lock(&indices).take();
                *membership.borrow_mut() =
                    Some(Membership { index, indices, instances: Vec::new() });
                set_index(index);
                index
            })
            .ok(),
        index => Some(index),
    }
}

/// Tells `instance` when the calling thread, which has an index, exits.
pub(crate) fn notify_on_exit(instance: Weak<dyn Departure>) {
    MEMBERSHIP.with(|membership| {
        let mut membership = membership.borrow_mut();
        let membership = membership.as_mut().expect("the thread has an index");
        let instances = &mut membership.instances;
        if instances.len() == instances.capacity() {
            // Leaving as much room as there are survivors makes this amortised constant time.
            instances.retain(|instance| instance.strong_count() > 0);
            instances.reserve(instances.len());
        }
        instances.push(instance);
    });
}

impl Drop for Membership {
    fn drop(&mut self) {
        set_index(EXITING);
        crate::recent::clear();
        for instance in self.instances.drain(..).filter_map(|weak| weak.upgrade()) {
            instance.depart(self.index);
        }
        lock(&self.indices).free.push(Reverse(self.index));
    }
}

/// Runs user code during thread exit, where a panic that escaped would abort the process.
pub(crate) fn contain_panic(f: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(f))
        && let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload)))
    {
        std::mem::forget(second);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_free_index_is_reused_before_a_new_one_is_issued() {
        let mut indices = Indices::default();
        assert_eq!([(); 4].map(|()| indices.take()), [0, 1, 2, 3]);
        indices.free.extend([Reverse(2), Reverse(0)]);
        assert_eq!([(); 3].map(|()| indices.take()), [0, 2, 4]);
    }
}
