//! The pool. From the top: `Pool` and its guards, the handles of `owners`, the `stock` with its hooks
//! and `timer`, the `levels`, the `threads`' slots, the `cache` in each, and
//! the `shared` level.

mod builder;
mod cache;
mod demand;
mod guard;
mod hooks;
mod levels;
mod loans;
mod object;
#[allow(unsafe_code)]
mod owners;
mod room;
mod shared;
mod stats;
mod stock;
mod sync;
#[allow(unsafe_code)]
mod threads;
mod timer;
#[allow(unsafe_code)]
mod warm;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;

use cache_metrics::{Observe, Snapshot};

pub use builder::Builder;
pub use guard::{OwnedPooled, Pooled};
pub use stats::Stats;

use levels::Levels;
use owners::Owner;

/// Reusable objects: a cache for each thread, in front of a bounded level that all threads share.
///
/// An object comes back as its last user left it, unless the pool has a
/// [`reset`](Builder::reset) hook. Once the pool and its last owned guard are dropped, so is every
/// idle object, including those cached by threads that are still alive.
///
/// ```
/// use std::sync::LazyLock;
/// use tlcache::Pool;
///
/// static SCRATCH: LazyLock<Pool<[u8; 4096]>> = LazyLock::new(|| Pool::new(|| [0; 4096]));
///
/// SCRATCH.get()[0] = 7;
/// assert_eq!(SCRATCH.get()[0], 7);
/// assert_eq!(SCRATCH.stats().created, 1);
/// ```
///
/// # Threads
///
/// Objects move between threads, so they must be `Send`. They need not be `Sync`, and the pool is
/// always both:
///
/// ```
/// fn share<T: Send + Sync>(_: T) {}
/// share(tlcache::Pool::new(|| std::cell::Cell::new(0)));
/// ```
///
/// ```compile_fail,E0277
/// let pool = tlcache::Pool::new(|| std::rc::Rc::new(0));
/// ```
///
/// Any thread may call the factory and the hooks:
///
/// ```compile_fail,E0277
/// let calls = std::cell::Cell::new(0);
/// let pool = tlcache::Pool::new(move || calls.replace(1));
/// ```
pub struct Pool<T: Send + 'static> {
    owner: Owner<T>,
}

impl<T: Send + 'static> Pool<T> {
    /// An empty pool with the default settings, which calls `factory` when it has no idle object.
    pub fn new(factory: impl Fn() -> T + Send + Sync + 'static) -> Self {
        Self::builder(factory).build().expect("the default settings are valid")
    }

    /// Starts a pool with hooks or capacities of your choice.
    pub fn builder(factory: impl Fn() -> T + Send + Sync + 'static) -> Builder<T> {
        Builder::new(Box::new(factory))
    }

    /// Takes an idle object, or makes one. The guard returns it when dropped, on any thread.
    ///
    /// # Panics
    ///
    /// If the factory does. The pool stays usable.
    #[inline]
    pub fn get(&self) -> Pooled<'_, T> {
        let stock = self.owner.stock();
        Pooled::new((stock.take(), stock))
    }

    /// Like [`get`](Self::get), with a guard that does not borrow the pool.
    ///
    /// The pool's objects, factory and hooks live until the pool and its last such guard have both
    /// been dropped. Each thread counts its own guards, and none holds a count of the `Arc`, so a
    /// guard alone does not keep a `Weak` to the pool alive.
    #[inline]
    pub fn get_owned(self: &Arc<Self>) -> OwnedPooled<T> {
        OwnedPooled::new(self.owner.lend())
    }

    /// Drops the idle objects of the shared level and of every thread, and returns how many.
    ///
    /// Objects that other threads take or return meanwhile may stay. The call briefly interrupts
    /// the process's running threads, so it suits a timer or a memory-pressure signal, not a loop.
    /// It also waits for exiting threads that are still dropping this pool's objects. It works
    /// with the allocator exhausted.
    ///
    /// # Panics
    ///
    /// If an object's destructor does, once all the others have been dropped.
    #[doc(alias = "clear")]
    pub fn trim(&self) -> usize {
        self.owner.stock().trim()
    }

    /// The number of idle objects in both levels. It is exact once other threads are quiet.
    pub fn len(&self) -> usize {
        self.levels().totals().idle
    }

    /// Whether no object is idle.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds up every thread's counters, without stopping any of them.
    pub fn stats(&self) -> Stats {
        self.levels().totals().stats()
    }

    fn levels(&self) -> &Levels<T> {
        self.owner.stock().levels()
    }
}

impl<T: Default + Send + 'static> Default for Pool<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

/// A hit is a take that found an idle object, and the entries are the idle objects. Evictions are
/// `Size` when both levels were full, `Expired` after the idle timeout, and `Explicit` when a hook or
/// `trim` was the cause.
impl<T: Send + 'static> Observe for Pool<T> {
    fn snapshot(&self) -> Snapshot {
        self.levels().totals().snapshot()
    }
}

impl<T: Send + 'static> fmt::Debug for Pool<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool")
            .field("len", &self.len())
            .field("local_capacity", &self.levels().sizes().capacity)
            .field("batch_size", &self.levels().sizes().batch)
            .field("max_idle", &self.levels().shared().max_idle())
            .finish_non_exhaustive()
    }
}
