//! What the expansion of `#[memoize]` calls. It is no part of the public API.

use core::convert::Infallible;
use core::hash::{Hash, Hasher};
use core::marker::PhantomData;
use core::pin::pin;
use core::task::Context;
use core::time::Duration;
use std::sync::OnceLock;

use crate::load::{self, Style};
use crate::{DualCacheFF, Equivalent};

/// One function's cache, which its first call makes.
#[derive(Debug)]
pub struct Memo<K, V> {
    capacity: usize,
    ttl: Option<Duration>,
    cache: OnceLock<DualCacheFF<K, V>>,
}

impl<K, V> Memo<K, V> {
    pub const fn new(capacity: usize, ttl: Option<Duration>) -> Self {
        Self { capacity, ttl, cache: OnceLock::new() }
    }

    #[inline]
    pub fn cache(&self) -> &DualCacheFF<K, V>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        self.cache.get_or_init(|| {
            let mut builder = DualCacheFF::builder().capacity(self.capacity);
            if let Some(ttl) = self.ttl {
                builder = builder.time_to_live(ttl);
            }
            builder.build().unwrap_or_else(|error| panic!("{error}"))
        })
    }

    /// The value of the key that hashes like `arguments` and passes `is_key`.
    #[inline]
    pub fn get(&self, arguments: &impl Hash, is_key: impl Fn(&K) -> bool) -> Option<V>
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        self.cache().get_equivalent(&Lookup { arguments, is_key })
    }

    /// Runs `body` after a miss, or shares the run of a call that got there first. The miss has been
    /// counted, so this does not read again.
    #[inline(never)]
    pub fn run<E>(&self, key: K, body: impl FnOnce() -> Result<V, E>) -> Result<V, E>
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let cache = self.cache();
        load::load_now(cache.session(), cache.hash(&key), key, body)
    }

    /// Like [`run`](Self::run), for a future.
    pub async fn run_async<E>(
        &self,
        key: K,
        body: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E>
    where
        K: Hash + Eq + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let cache = self.cache();
        let hash = cache.hash(&key);
        let mut body = pin!(body);
        let poll = |cx: &mut Context<'_>| body.as_mut().poll(cx);
        load::load(cache.session(), Style::Async, hash, key, poll).await
    }
}

/// Borrowed arguments in place of a key. They hash alike, since a tuple hashes its fields in order
/// and `Borrow` promises the same of each field.
struct Lookup<'a, A, F> {
    arguments: &'a A,
    is_key: F,
}

impl<A: Hash, F> Hash for Lookup<'_, A, F> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.arguments.hash(state);
    }
}

impl<K, A, F: Fn(&K) -> bool> Equivalent<K> for Lookup<'_, A, F> {
    #[inline]
    fn equivalent(&self, key: &K) -> bool {
        (self.is_key)(key)
    }
}

/// `Probe::<T>::IS_RESULT` says whether `T` is a `Result`, which its name cannot, as it may be an
/// alias. The inherent constant is chosen where it exists, and otherwise that of [`NotResult`].
#[derive(Debug)]
pub struct Probe<T>(PhantomData<T>);

impl<T, E> Probe<Result<T, E>> {
    pub const IS_RESULT: bool = true;
}

pub trait NotResult {
    const IS_RESULT: bool = false;
}

impl<T> NotResult for Probe<T> {}

/// A function's return value, as a part that is kept or an error that is not.
pub trait Returned<const IS_RESULT: bool> {
    type Kept;
    type Error;

    fn split(self) -> Result<Self::Kept, Self::Error>;

    fn join(outcome: Result<Self::Kept, Self::Error>) -> Self;
}

impl<T> Returned<false> for T {
    type Kept = T;
    type Error = Infallible;

    fn split(self) -> Result<T, Infallible> {
        Ok(self)
    }

    fn join(Ok(value): Result<T, Infallible>) -> Self {
        value
    }
}

impl<T, E> Returned<true> for Result<T, E> {
    type Kept = T;
    type Error = E;

    fn split(self) -> Self {
        self
    }

    fn join(outcome: Self) -> Self {
        outcome
    }
}
