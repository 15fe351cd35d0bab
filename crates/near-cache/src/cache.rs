//! The public handle.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use cache_metrics::{Observe, Snapshot};

use crate::coherent::Coherent;
use crate::content::Content;
use crate::loads::{LoadOptions, Loads};
use crate::server::{PerKey, When, Write};
use crate::{BoxError, Bytes, Decode, Encode, Error, Fields, Stats};

/// A local cache in front of a Valkey or Redis server or cluster. A clone is another handle to the
/// same cache.
///
/// Its connections run on the tokio runtime that made it, and close with the last handle. Any call
/// but a hit needs a tokio runtime with timers. Every call may be cancelled, though a write that has
/// been sent may still take effect. The child of a `fork` must connect a cache of its own.
pub struct NearCache<V = Bytes> {
    shared: Arc<Shared<V>>,
}

struct Shared<V> {
    coherent: Coherent<V>,
    loads: Loads<V>,
}

impl<V: Decode> NearCache<V> {
    pub(crate) fn over(coherent: Coherent<V>, options: LoadOptions) -> Self {
        Self { shared: Arc::new(Shared { coherent, loads: Loads::new(options) }) }
    }

    /// The key's value, from this process if it can be vouched for, and else from the server.
    ///
    /// A hit does not wait, and allocates only what cloning a `V` does. Absent keys are cached too,
    /// and concurrent misses on one key share a request.
    ///
    /// # Errors
    /// If the server must be asked and does not answer or refuses, or the value cannot be decoded.
    #[inline]
    pub async fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<V>, Error> {
        let (cache, key) = (&self.shared.coherent, key.as_ref());
        match cache.lookup(key) {
            Some(value) => Ok(value),
            // Boxed, so that a hit does not carry the state of a miss.
            None => Box::pin(cache.fetch_string(key)).await,
        }
    }

    /// The values of `keys`, in their order. All that miss are fetched in one round trip to each
    /// node, all at once. It is not a snapshot: each key is read on its own.
    ///
    /// # Errors
    /// If [`get`](Self::get) would fail for any key. The others are cached all the same, and
    /// [`get_each`](Self::get_each) returns them.
    pub async fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<V>>, Error> {
        self.get_each(keys).await.into_iter().collect()
    }

    /// Like [`get_many`](Self::get_many), with a result for each key. A node that is down fails only
    /// its own keys.
    pub async fn get_each<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Vec<Result<Option<V>, Error>> {
        let cache = &self.shared.coherent;
        let keys: Vec<K> = keys.into_iter().collect();
        let mut results = Vec::with_capacity(keys.len());
        let mut wanted = PerKey::new();
        for (position, key) in keys.iter().enumerate() {
            let found = cache.lookup(key.as_ref());
            if found.is_none() {
                wanted.push((position, key.as_ref()));
            }
            results.push(Ok(found.flatten()));
        }
        if !wanted.is_empty() {
            for (position, result) in Box::pin(cache.fetch_strings(wanted)).await {
                results[position] = result.map(Content::into_string);
            }
        }
        results
    }

    /// All the fields of a hash, each decoded as a `V`. It is cached whole, as [`get`](Self::get)
    /// caches a string, until any field changes or expires. A miss takes two round trips.
    ///
    /// ```no_run
    /// # async fn example() -> Result<(), near_cache::Error> {
    /// let builder = near_cache::NearCache::builder().values::<String>();
    /// let cache = builder.connect("redis://127.0.0.1:6379").await?;
    /// cache.set_field("user:7", "name", "ada").await?;
    /// let user = cache.get_hash("user:7").await?.unwrap();
    /// assert_eq!(user.get("name").unwrap(), "ada");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    /// As for [`get`](Self::get).
    pub async fn get_hash(&self, key: impl AsRef<[u8]>) -> Result<Option<Fields<V>>, Error> {
        let cache = &self.shared.coherent;
        match cache.lookup_hash(key.as_ref()) {
            Some(fields) => Ok(fields),
            None => Box::pin(cache.fetch_hash(key.as_ref())).await,
        }
    }

    /// The key's value. If the server has none, `load` gets it from the origin, and it is written to
    /// the server, to live for `ttl` if one is given.
    ///
    /// Callers of this cache that race for a key share one load and its outcome. If the one that
    /// loads is cancelled or panics, another takes over. `Ok(None)` and errors are not stored.
    /// `load` has no timeout, and may use the cache, but must not wait for a load of its own key.
    ///
    /// A value that anyone sets during the load wins, and is returned in place of the loaded one. A
    /// [`delete`](Self::delete) through this cache keeps the loaded value off the server. Another
    /// client's delete cannot, as deleting an absent key leaves no trace: where that race
    /// matters, use [`shared_loads`](crate::Builder::shared_loads) or give a `ttl`.
    ///
    /// ```no_run
    /// # async fn name_in_database(id: u32) -> std::io::Result<Option<String>> { Ok(None) }
    /// # async fn example(cache: near_cache::NearCache) -> Result<(), near_cache::Error> {
    /// let ttl = std::time::Duration::from_secs(600);
    /// let name = cache.get_or_load("user:7", Some(ttl), || name_in_database(7)).await?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    /// [`Error::Load`] if `load` fails, and otherwise as for [`get`](Self::get) and
    /// [`set_with_ttl`](Self::set_with_ttl), unless the cache
    /// [falls back to the origin](crate::Builder::fall_back_to_origin).
    pub async fn get_or_load<B, E, F>(
        &self,
        key: impl AsRef<[u8]>,
        ttl: Option<Duration>,
        load: impl FnOnce() -> F,
    ) -> Result<Option<V>, Error>
    where
        F: Future<Output = Result<Option<B>, E>>,
        B: Encode<V>,
        E: Into<BoxError>,
    {
        let (Shared { coherent, loads }, key) = (&*self.shared, key.as_ref());
        check_ttl(ttl)?;
        match coherent.lookup(key) {
            Some(Some(value)) => Ok(Some(value)),
            _ => Box::pin(loads.load(coherent, key, ttl, async { load().await })).await,
        }
    }

    /// Sets the key on the server, with no expiry. Once this returns, no handle of this cache sees
    /// an older value.
    ///
    /// # Errors
    /// [`Error::Unconfirmed`] if the write may have happened. After any other error it has not.
    pub async fn set(&self, key: impl AsRef<[u8]>, value: impl Encode<V>) -> Result<(), Error> {
        self.put(key.as_ref(), value, None).await
    }

    /// Like [`set`](Self::set), for a key that expires after `ttl`, in whole milliseconds.
    /// [`Duration::MAX`] never runs out.
    ///
    /// # Errors
    /// As for [`set`](Self::set), and [`Error::InvalidTtl`] below 1 ms.
    pub async fn set_with_ttl(
        &self,
        key: impl AsRef<[u8]>,
        value: impl Encode<V>,
        ttl: Duration,
    ) -> Result<(), Error> {
        self.put(key.as_ref(), value, Some(ttl)).await
    }

    /// Removes the key from the server, and returns whether it was there.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    pub async fn delete(&self, key: impl AsRef<[u8]>) -> Result<bool, Error> {
        self.write(key.as_ref(), Write::Delete).await
    }

    /// Sets one field of a hash, as [`set`](Self::set) sets a string.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    pub async fn set_field(
        &self,
        key: impl AsRef<[u8]>,
        name: impl AsRef<[u8]>,
        value: impl Encode<V>,
    ) -> Result<(), Error> {
        let bytes = value.encode().map_err(|error| Error::Encode(error.into()))?;
        let write = Write::SetField { name: name.as_ref(), bytes: &bytes };
        self.write(key.as_ref(), write).await.map(drop)
    }

    /// Removes one field of a hash, and returns whether it was there.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    pub async fn delete_field(
        &self,
        key: impl AsRef<[u8]>,
        name: impl AsRef<[u8]>,
    ) -> Result<bool, Error> {
        self.write(key.as_ref(), Write::DeleteField(name.as_ref())).await
    }

    async fn put(
        &self,
        key: &[u8],
        value: impl Encode<V>,
        ttl: Option<Duration>,
    ) -> Result<(), Error> {
        check_ttl(ttl)?;
        let bytes = value.encode().map_err(|error| Error::Encode(error.into()))?;
        self.write(key, Write::Set { bytes: &bytes, ttl, when: When::Always }).await.map(drop)
    }

    async fn write(&self, key: &[u8], write: Write<'_>) -> Result<bool, Error> {
        Box::pin(self.shared.loads.write(&self.shared.coherent, key, write)).await
    }
}

impl<V> NearCache<V> {
    /// The number of local entries, including any that will not be served and are not yet freed.
    pub fn len(&self) -> usize {
        self.shared.coherent.local().len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Drops the local entries. The server's keys stay.
    pub fn clear(&self) {
        self.shared.coherent.local().clear();
    }

    /// The cache's counts.
    pub fn stats(&self) -> Stats {
        Stats { fallbacks: self.shared.loads.fallbacks(), ..self.shared.coherent.stats() }
    }
}

#[inline]
fn check_ttl(ttl: Option<Duration>) -> Result<(), Error> {
    match ttl {
        Some(ttl) if ttl < Duration::from_millis(1) => Err(Error::InvalidTtl(ttl)),
        _ => Ok(()),
    }
}

impl<V> Clone for NearCache<V> {
    fn clone(&self) -> Self {
        Self { shared: Arc::clone(&self.shared) }
    }
}

impl<V> Observe for NearCache<V> {
    fn snapshot(&self) -> Snapshot {
        self.stats().into_snapshot()
    }
}

impl<V> fmt::Debug for NearCache<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearCache").field("len", &self.len()).finish_non_exhaustive()
    }
}
