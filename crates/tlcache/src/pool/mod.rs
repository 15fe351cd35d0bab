//! The pool: guards and hooks, over each thread's cache (`local`), over the `shared` level.

mod builder;
mod guard;
mod hooks;
mod local;
mod object;
mod shared;
mod stats;
mod sync;
#[allow(unsafe_code)]
mod warm;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use std::thread;

use cache_metrics::{Observe, Snapshot};

pub use builder::Builder;
pub use guard::{OwnedPooled, Pooled};
pub use stats::Stats;

use hooks::Hooks;
use local::Levels;
use object::{Aligned, Object, drop_each, resume};
use stats::Event;

type Factory<T> = Box<dyn Fn() -> T + Send + Sync>;

/// Reusable objects: a cache for each thread, in front of a bounded level that all threads share.
///
/// An object comes back as its last user left it, unless the pool has a
/// [`reset`](Builder::reset) hook. Dropping the pool drops every idle object, including those
/// cached by threads that are still alive.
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
    levels: Levels<T>,
    hooks: Option<Box<Hooks<T>>>,
    factory: Factory<T>,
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
        Pooled::new(self.take(), self)
    }

    /// Like [`get`](Self::get), with a guard that keeps the pool alive instead of borrowing it.
    ///
    /// Each such guard updates the `Arc`'s count twice, and threads contend for that count. On a
    /// hot path, prefer `get` on a pool in a `static` or behind an `Arc` that the task holds.
    #[inline]
    pub fn get_owned(self: &Arc<Self>) -> OwnedPooled<T> {
        OwnedPooled::new(self.take(), Arc::clone(self))
    }

    /// Drops the idle objects of the shared level and of every thread, and returns how many.
    ///
    /// Objects that other threads take or return meanwhile may stay. The call briefly interrupts
    /// the process's running threads, so it suits a timer or a memory-pressure signal, not a loop.
    /// It also waits for exiting threads that are still dropping this pool's objects.
    ///
    /// # Panics
    ///
    /// If an object's destructor does, once all the others have been dropped.
    #[doc(alias = "clear")]
    pub fn trim(&self) -> usize {
        let objects = self.levels.drain();
        let count = objects.len();
        self.levels.record(Event::Trimmed, count);
        resume(drop_each(objects));
        count
    }

    /// The number of idle objects in both levels. It is exact once other threads are quiet.
    pub fn len(&self) -> usize {
        self.levels.totals().idle
    }

    /// Whether no object is idle.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds up every thread's counters, without stopping any of them.
    pub fn stats(&self) -> Stats {
        self.levels.totals().stats()
    }

    #[inline]
    fn take(&self) -> Object<T> {
        self.levels.take_local().unwrap_or_else(|| self.take_slow())
    }

    #[cold]
    #[inline(never)]
    fn take_slow(&self) -> Object<T> {
        self.levels.take_shared().unwrap_or_else(|| self.create(Event::Miss))
    }

    /// Not inlined, because its stack frame is as large as the object.
    #[inline(never)]
    fn create(&self, reason: Event) -> Object<T> {
        let object = Box::new(Aligned((self.factory)()));
        self.levels.record(reason, 1);
        object
    }

    #[inline]
    fn put(&self, object: Object<T>) {
        match &self.hooks {
            None => self.store(object),
            Some(hooks) => self.put_through(hooks, object),
        }
    }

    /// Not inlined, so that a guard's destructor stays small enough to be.
    #[inline(never)]
    fn put_through(&self, hooks: &Hooks<T>, mut object: Object<T>) {
        match hooks.run(&mut object.0) {
            Ok(true) => self.store(object),
            refusal => self.discard(object, Event::Rejected, refusal.map(drop)),
        }
    }

    #[inline]
    fn store(&self, object: Object<T>) {
        if let Err(object) = self.levels.put_local(object) {
            self.put_slow(object);
        }
    }

    #[cold]
    #[inline(never)]
    fn put_slow(&self, object: Object<T>) {
        if let Err(object) = self.levels.put_shared(object) {
            self.discard(object, Event::Overflowed, Ok(()));
        }
    }

    /// Drops an object, then passes on its hook's panic or its destructor's.
    #[cold]
    #[inline(never)]
    fn discard(&self, object: Object<T>, reason: Event, hooks: thread::Result<()>) {
        self.levels.record(reason, 1);
        resume(hooks.and(drop_each([object])));
    }
}

impl<T: Send + 'static> Drop for Pool<T> {
    fn drop(&mut self) {
        // The levels would drop their objects too, but would leak or abort if destructors panic.
        resume(drop_each(self.levels.drain()));
    }
}

impl<T: Default + Send + 'static> Default for Pool<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}

/// A hit is a take that found an idle object, and the entries are the idle objects. Evictions are
/// `Size` when both levels were full, and `Explicit` when a hook or `trim` was the cause.
impl<T: Send + 'static> Observe for Pool<T> {
    fn snapshot(&self) -> Snapshot {
        self.levels.totals().snapshot()
    }
}

impl<T: Send + 'static> fmt::Debug for Pool<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool")
            .field("len", &self.len())
            .field("local_capacity", &self.levels.local_capacity())
            .field("batch_size", &self.levels.shared().batch_size())
            .field("max_idle", &self.levels.shared().max_idle())
            .finish_non_exhaustive()
    }
}
