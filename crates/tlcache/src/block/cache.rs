//! The safe face of the stack.

use core::fmt;

use super::stack::Stack;
use super::{CacheBuilder, DropItems, Pointer, Recycler, SANITIZE_BY_DEFAULT};
use crate::ConfigError;

/// A capacity that suits objects of type `T`: about 4 KiB of them, and from 8 to 64.
///
/// `T` is the object, not the pointer to it. The result is `4096 / max(size_of::<T>(), 64)`,
/// clamped to `8..=64`.
///
/// ```
/// use tlcache::{ThreadLocalCache, auto_capacity};
///
/// type Node = [u64; 16];
/// let cache = ThreadLocalCache::<&mut Node, { auto_capacity::<Node>() }>::new();
/// assert_eq!(cache.capacity(), 32);
/// ```
#[must_use]
pub const fn auto_capacity<T>() -> usize {
    match size_of::<T>() {
        ..=64 => 64,
        512.. => 8,
        size => 4096 / size,
    }
}

/// Up to `N` pointers in a fixed array, last in and first out, with no allocation, lock or atomic.
///
/// - `P` is the [`Pointer`] type held.
/// - `N` is the physical capacity.
/// - `R` is the [`Recycler`] that receives the items on [`clear`](Self::clear) and on drop.
/// - `SANITIZE` is [`sanitize_slots`](CacheBuilder::sanitize_slots), on in debug builds.
///
/// Every method takes `&self`, so the cache goes in a `thread_local!` with no `RefCell` around it.
///
/// ```
/// # #[cfg(feature = "alloc")] {
/// use tlcache::ThreadLocalCache;
///
/// thread_local! {
///     static PAGES: ThreadLocalCache<Box<[u8; 4096]>> = const { ThreadLocalCache::new() };
/// }
///
/// let mut page = PAGES.with(|cache| cache.pop()).unwrap_or_else(|| Box::new([0; 4096]));
/// page[0] = 1;
/// // A full cache hands the page back, and here it is then dropped.
/// let _ = PAGES.with(|cache| cache.push(page));
/// assert_eq!(PAGES.with(|cache| cache.len()), 1);
/// # }
/// ```
///
/// # Threads
///
/// A cache is `Send` if its items and its recycler are:
///
/// ```
/// fn send<T: Send>() {}
/// send::<tlcache::ThreadLocalCache<&mut u8>>();
/// ```
///
/// ```compile_fail,E0277
/// fn send<T: Send>() {}
/// send::<tlcache::ThreadLocalCache<std::ptr::NonNull<u8>>>();
/// ```
///
/// It is never `Sync`:
///
/// ```compile_fail,E0277
/// fn sync<T: Sync>() {}
/// sync::<tlcache::ThreadLocalCache<&mut u8>>();
/// ```
///
/// # Borrowed items
///
/// What an item borrows must outlive the cache:
///
/// ```
/// let mut byte = 0;
/// let cache = tlcache::ThreadLocalCache::<&mut u8>::new();
/// cache.push(&mut byte).unwrap();
/// cache.pop();
/// ```
///
/// ```compile_fail,E0597
/// let cache = tlcache::ThreadLocalCache::<&mut u8>::new();
/// {
///     let mut byte = 0;
///     cache.push(&mut byte).unwrap();
/// }
/// cache.pop();
/// ```
pub struct ThreadLocalCache<
    P: Pointer,
    const N: usize = 16,
    R: Recycler<P> = DropItems,
    const SANITIZE: bool = SANITIZE_BY_DEFAULT,
> {
    stack: Stack<P, N, SANITIZE>,
    flush_batch: usize,
    recycler: R,
}

impl<P: Pointer, const N: usize> ThreadLocalCache<P, N> {
    /// An empty cache that uses all `N` slots and drops its items when cleared.
    #[must_use]
    pub const fn new() -> Self {
        Self::builder().build_const()
    }

    /// Starts a cache with an active capacity, a recycler or other options.
    pub const fn builder() -> CacheBuilder<P, N> {
        CacheBuilder::new()
    }
}

impl<P: Pointer, const N: usize, R: Recycler<P>, const SANITIZE: bool>
    ThreadLocalCache<P, N, R, SANITIZE>
{
    /// Assembles a cache from settings that the builder has checked.
    pub(super) const fn from_parts(active: usize, flush_batch: usize, recycler: R) -> Self {
        Self { stack: Stack::new(active), flush_batch, recycler }
    }

    /// Stores an item.
    ///
    /// # Errors
    ///
    /// Hands the item back if the cache [is full](Self::is_full).
    #[inline]
    pub fn push(&self, item: P) -> Result<(), P> {
        self.stack.push(item)
    }

    /// Takes the item that was pushed last.
    #[inline]
    pub fn pop(&self) -> Option<P> {
        self.stack.pop()
    }

    /// The number of items held.
    #[inline]
    pub fn len(&self) -> usize {
        self.stack.len()
    }

    /// Whether the cache holds nothing.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the cache has reached its active capacity, so that `push` would refuse.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() >= self.active_capacity()
    }

    /// The physical capacity, `N`.
    #[inline]
    pub const fn capacity(&self) -> usize {
        N
    }

    /// The length at which `push` starts to refuse.
    #[inline]
    pub fn active_capacity(&self) -> usize {
        self.stack.limit()
    }

    /// Changes the active capacity. Items above a lowered one stay until they are popped.
    ///
    /// # Errors
    ///
    /// [`ConfigError::CapacityTooLarge`] if `capacity` is above `N`. Nothing changes then.
    pub fn set_active_capacity(&self, capacity: usize) -> Result<(), ConfigError> {
        check_capacity(capacity, N)?;
        self.stack.set_limit(capacity);
        Ok(())
    }

    /// Hands every item to the recycler, newest first, in batches of at most `flush_batch`.
    ///
    /// The recycler and the items' destructors may use this cache. No more items leave than it held
    /// at the start, so the call ends even if they push. If one of them panics, the items not yet
    /// taken stay in the cache.
    pub fn clear(&self) {
        let mut budget = self.len();
        loop {
            let left = budget.min(self.flush_batch).min(self.len());
            if left == 0 {
                return;
            }
            budget -= left;
            let stack = &self.stack;
            let mut batch = Batch { stack, left };
            self.recycler.recycle_batch(&mut batch);
            batch.for_each(drop);
        }
    }
}

pub(super) const fn check_capacity(requested: usize, physical: usize) -> Result<(), ConfigError> {
    if requested > physical {
        return Err(ConfigError::CapacityTooLarge { requested, physical });
    }
    Ok(())
}

impl<P: Pointer, const N: usize> Default for ThreadLocalCache<P, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Pointer, const N: usize, R: Recycler<P>, const SANITIZE: bool> Drop
    for ThreadLocalCache<P, N, R, SANITIZE>
{
    fn drop(&mut self) {
        // Should this panic, the stack drops what is left.
        self.clear();
    }
}

impl<P: Pointer, const N: usize, R: Recycler<P>, const SANITIZE: bool> fmt::Debug
    for ThreadLocalCache<P, N, R, SANITIZE>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadLocalCache")
            .field("len", &self.len())
            .field("active_capacity", &self.active_capacity())
            .field("capacity", &N)
            .field("flush_batch", &self.flush_batch)
            .field("sanitize_slots", &SANITIZE)
            .finish_non_exhaustive()
    }
}

/// The next `left` items. Each stays in the stack until it is asked for, so a panic loses none.
struct Batch<'a, P, const N: usize, const SANITIZE: bool> {
    stack: &'a Stack<P, N, SANITIZE>,
    left: usize,
}

impl<P, const N: usize, const SANITIZE: bool> Iterator for Batch<'_, P, N, SANITIZE> {
    type Item = P;

    #[inline]
    fn next(&mut self) -> Option<P> {
        self.left = self.left.checked_sub(1)?;
        self.stack.pop()
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.left.min(self.stack.len());
        (len, Some(len))
    }
}

impl<P, const N: usize, const SANITIZE: bool> ExactSizeIterator for Batch<'_, P, N, SANITIZE> {}
