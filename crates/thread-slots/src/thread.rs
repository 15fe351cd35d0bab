//! A thread's index and the instances that it has joined, and what happens when it exits.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Weak;

use crate::index::Index;
use crate::sync::{NEAR, per_thread};
use crate::token::lineage;

/// Both lie beyond every table, so a lookup's bounds check covers them.
const UNASSIGNED: usize = usize::MAX;
const EXITING: usize = usize::MAX - 1;

/// An instance that wants to know when a thread exits.
pub(crate) trait Departure: Send + Sync {
    /// Runs on the exiting thread, before `index` can pass to another.
    fn depart(&self, index: usize);
}

struct Membership {
    number: usize,
    /// `None` if it must never pass on, because an instance will not be told of the exit.
    index: Option<Index>,
    instances: Vec<Weak<dyn Departure>>,
    lineage: u64,
}

// These are apart from `MEMBERSHIP` because a local without a destructor is read with no state check.
per_thread! { static INDEX: Cell<usize> = Cell::new(UNASSIGNED); }
per_thread! { static NEAR_INDEX: Cell<usize> = Cell::new(NEAR); }
per_thread! { static VISITING: Cell<bool> = Cell::new(false); }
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

/// The calling thread's index, assigned if need be. `None` once the thread is exiting, or if
/// memory is exhausted.
pub(crate) fn assign_index() -> Option<usize> {
    let join = |membership: &RefCell<Option<Membership>>| {
        let index = Index::take()?;
        let (number, index) = (index.number(), Some(index));
        membership.replace(Some(Membership {
            number,
            index,
            instances: vec![],
            lineage: lineage(),
        }));
        set_index(number);
        Some(number)
    };
    match index() {
        EXITING => None,
        UNASSIGNED if !system_has_memory() => None,
        UNASSIGNED => MEMBERSHIP.try_with(join).ok()?,
        index => Some(index),
    }
}

/// The first use of a local with a destructor allocates, and the C library aborts if that fails.
fn system_has_memory() -> bool {
    // Too large for `malloc` to keep aside for requests of the same size.
    let layout = Layout::new::<[u8; 4096]>();
    // SAFETY: the size is not zero, and the block is freed with the layout that it was made with.
    unsafe {
        let block = std::hint::black_box(System.alloc(layout));
        if !block.is_null() {
            System.dealloc(block, layout);
        }
        !block.is_null()
    }
}

/// Makes room for [`notify_on_exit`]. `None` if memory is exhausted.
pub(crate) fn reserve_notice() -> Option<()> {
    with_membership(Membership::reserve)
}

/// Tells `instance` when the calling thread exits. `None` if memory is exhausted.
pub(crate) fn notify_on_exit(instance: Weak<dyn Departure>) -> Option<()> {
    with_membership(|membership| membership.reserve().map(|()| membership.instances.push(instance)))
}

fn with_membership<R>(f: impl FnOnce(&mut Membership) -> R) -> R {
    MEMBERSHIP.with(|cell| f(cell.borrow_mut().as_mut().expect("the thread has an index")))
}

impl Membership {
    fn reserve(&mut self) -> Option<()> {
        self.abandon_inherited();
        let instances = &mut self.instances;
        if instances.len() == instances.capacity() {
            // Leaving as much room as there are survivors makes this amortised constant time.
            instances.retain(|instance| instance.strong_count() > 0);
            instances.try_reserve(instances.len().max(1)).ok()?;
        }
        Some(())
    }

    /// An instance that was joined before a `fork`, or its hook, may need a lost thread's lock.
    fn abandon_inherited(&mut self) {
        if std::mem::replace(&mut self.lineage, lineage()) != self.lineage {
            self.abandon();
        }
    }

    fn abandon(&mut self) {
        self.instances.clear();
        self.index = None;
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        set_index(EXITING);
        crate::recent::clear();
        self.abandon_inherited();
        // Only `process::exit` gets here from inside a visit, whose claims and locks never end.
        if VISITING.try_with(Cell::get).unwrap_or(false) {
            self.abandon();
        }
        for instance in self.instances.drain(..).filter_map(|weak| weak.upgrade()) {
            instance.depart(self.number);
            // This is the last reference if a hook dropped the instance.
            contain_panic(|| drop(instance));
        }
        if let Some(index) = self.index.take() {
            index.release();
        }
    }
}

/// Marks the calling thread as inside a visit, until it is dropped.
pub(crate) struct Visiting {
    outer: bool,
}

impl Visiting {
    pub(crate) fn begin() -> Self {
        Self { outer: VISITING.try_with(|cell| cell.replace(true)).unwrap_or(false) }
    }
}

impl Drop for Visiting {
    fn drop(&mut self) {
        let _ = VISITING.try_with(|cell| cell.set(self.outer));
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
