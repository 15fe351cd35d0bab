//! A cache's options, all usable in a `const`.

use core::marker::PhantomData;
use core::{fmt, mem};

use super::cache::check_capacity;
use super::{DropItems, Pointer, Recycler, SANITIZE_BY_DEFAULT, ThreadLocalCache};
use crate::ConfigError;

/// The options of a [`ThreadLocalCache`], from [`ThreadLocalCache::builder`].
///
/// ```
/// use tlcache::ThreadLocalCache;
///
/// let mut byte = 7;
/// let cache = ThreadLocalCache::<&mut u8, 32>::builder()
///     .active_capacity(8)
///     .flush_batch(4)
///     .sanitize_slots::<true>()
///     .recycler(|byte: &mut u8| *byte = 0)
///     .build()?;
/// cache.push(&mut byte).unwrap();
/// drop(cache);
/// assert_eq!(byte, 0);
/// # Ok::<(), tlcache::ConfigError>(())
/// ```
#[must_use = "a builder does nothing until it is built"]
pub struct CacheBuilder<
    P,
    const N: usize = 16,
    R = DropItems,
    const SANITIZE: bool = SANITIZE_BY_DEFAULT,
> {
    active_capacity: usize,
    flush_batch: usize,
    /// `Some` until `into_recycler`.
    recycler: Option<R>,
    item: PhantomData<fn() -> P>,
}

impl<P: Pointer, const N: usize, const SANITIZE: bool> CacheBuilder<P, N, DropItems, SANITIZE> {
    pub(super) const fn new() -> Self {
        Self {
            active_capacity: N,
            flush_batch: if N == 0 { 1 } else { N },
            recycler: Some(DropItems),
            item: PhantomData,
        }
    }

    /// Sends the items to `recycler` on `clear` and on drop. By default they are dropped.
    pub const fn recycler<R: Recycler<P>>(self, recycler: R) -> CacheBuilder<P, N, R, SANITIZE> {
        CacheBuilder {
            active_capacity: self.active_capacity,
            flush_batch: self.flush_batch,
            recycler: Some(recycler),
            item: PhantomData,
        }
    }
}

impl<P: Pointer, const N: usize, R: Recycler<P>, const SANITIZE: bool>
    CacheBuilder<P, N, R, SANITIZE>
{
    /// How many of the `N` slots are in use at first. The default is all of them.
    pub const fn active_capacity(mut self, capacity: usize) -> Self {
        self.active_capacity = capacity;
        self
    }

    /// The most items in one call of [`Recycler::recycle_batch`]. The default is `N`.
    pub const fn flush_batch(mut self, items: usize) -> Self {
        self.flush_batch = items;
        self
    }

    /// Whether a slot is zeroed when its item leaves, so that no stale address stays behind to
    /// mislead a leak checker or the reader of a core dump.
    ///
    /// The default is on in debug builds. The choice is part of the cache's type, so it costs
    /// nothing when off.
    pub const fn sanitize_slots<const ON: bool>(self) -> CacheBuilder<P, N, R, ON> {
        CacheBuilder {
            active_capacity: self.active_capacity,
            flush_batch: self.flush_batch,
            recycler: Some(self.into_recycler()),
            item: PhantomData,
        }
    }

    /// Builds the cache from settings chosen at run time.
    ///
    /// # Errors
    ///
    /// [`ConfigError::CapacityTooLarge`] or [`ConfigError::ZeroBatch`].
    pub fn build(self) -> Result<ThreadLocalCache<P, N, R, SANITIZE>, ConfigError> {
        self.check()?;
        Ok(self.build_const())
    }

    /// Builds the cache in a `const`, where a bad setting is a compile error.
    ///
    /// ```
    /// # use tlcache::ThreadLocalCache;
    /// thread_local! {
    ///     static CACHE: ThreadLocalCache<&'static mut u8, 8> =
    ///         const { ThreadLocalCache::builder().active_capacity(8).flush_batch(1).build_const() };
    /// }
    /// ```
    ///
    /// ```compile_fail,E0080
    /// # use tlcache::ThreadLocalCache;
    /// thread_local! {
    ///     static CACHE: ThreadLocalCache<&'static mut u8, 8> =
    ///         const { ThreadLocalCache::builder().active_capacity(9).build_const() };
    /// }
    /// ```
    ///
    /// ```compile_fail,E0080
    /// # use tlcache::ThreadLocalCache;
    /// thread_local! {
    ///     static CACHE: ThreadLocalCache<&'static mut u8, 8> =
    ///         const { ThreadLocalCache::builder().flush_batch(0).build_const() };
    /// }
    /// ```
    ///
    /// # Panics
    ///
    /// Outside a `const`, wherever [`build`](Self::build) would return an error.
    #[must_use]
    #[track_caller]
    pub const fn build_const(self) -> ThreadLocalCache<P, N, R, SANITIZE> {
        if let Err(error) = self.check() {
            panic!("{}", error.summary());
        }
        ThreadLocalCache::from_parts(self.active_capacity, self.flush_batch, self.into_recycler())
    }

    const fn check(&self) -> Result<(), ConfigError> {
        if self.flush_batch == 0 {
            return Err(ConfigError::ZeroBatch);
        }
        check_capacity(self.active_capacity, N)
    }

    /// A `const fn` may not move a field out of a value that might have a destructor, so this
    /// empties the builder and forgets it.
    const fn into_recycler(mut self) -> R {
        let recycler = self.recycler.take();
        mem::forget(self);
        recycler.expect("a builder holds its recycler until it is consumed")
    }
}

impl<P, const N: usize, R, const SANITIZE: bool> fmt::Debug for CacheBuilder<P, N, R, SANITIZE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheBuilder")
            .field("active_capacity", &self.active_capacity)
            .field("capacity", &N)
            .field("flush_batch", &self.flush_batch)
            .field("sanitize_slots", &SANITIZE)
            .finish_non_exhaustive()
    }
}
