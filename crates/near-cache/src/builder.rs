//! A cache's options.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use crate::coherent::Coherent;
use crate::server::{Endpoint, Settings, Tracking};
use crate::{Bytes, ConfigError, Decode, Error, NearCache};

const LEAST_STALENESS: Duration = Duration::from_millis(10);
/// Longer times are cut to this, which can be added to any clock.
const FOREVER: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// Options for a [`NearCache`].
#[must_use]
pub struct Builder<V = Bytes> {
    options: Options,
    values: PhantomData<fn() -> V>,
}

#[derive(Clone, Debug)]
struct Options {
    capacity_bytes: usize,
    timeout: Duration,
    connect_timeout: Duration,
    max_staleness: Duration,
    prefixes: Vec<Vec<u8>>,
    #[cfg(feature = "tls")]
    root_certificates: Option<crate::server::Pem>,
}

impl NearCache {
    /// A cache of bytes with the default options. [`Builder::connect`] describes `url`.
    ///
    /// # Errors
    /// As for [`Builder::connect`].
    pub async fn connect(url: impl AsRef<str>) -> Result<Self, Error> {
        Self::builder().connect(url).await
    }

    /// Options for a cache.
    pub fn builder() -> Builder {
        let options = Options {
            capacity_bytes: 64 << 20,
            timeout: Duration::from_secs(3),
            connect_timeout: Duration::from_secs(3),
            max_staleness: Duration::from_secs(3),
            prefixes: Vec::new(),
            #[cfg(feature = "tls")]
            root_certificates: None,
        };
        Builder { options, values: PhantomData }
    }
}

impl<V> Builder<V> {
    /// The local budget. The default is 64 MiB, and 0 keeps nothing.
    ///
    /// An entry counts as its key, its value's size on the server, and 200 bytes.
    pub fn capacity_bytes(mut self, bytes: usize) -> Self {
        self.options.capacity_bytes = bytes;
        self
    }

    /// The longest that a read or a write waits for the server, reconnecting included. The
    /// default is 3 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.timeout = timeout;
        self
    }

    /// The longest that one attempt to connect and turn tracking on may take. The default is 3 s.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.options.connect_timeout = timeout;
        self
    }

    /// For how long after the last proof that the link was alive local values are served. The
    /// default is 3 s, and the least is 10 ms.
    ///
    /// A heartbeat is sent three times in this period. Keep it well above the round trip and the
    /// longest pause of your runtime, because values that outlive it are dropped.
    pub fn max_staleness(mut self, duration: Duration) -> Self {
        self.options.max_staleness = duration;
        self
    }

    /// Has the server announce every change to keys that start with `prefix`, instead of
    /// remembering which keys this cache has read. Call it once for each prefix; `""` is all keys.
    ///
    /// Keys under none of the prefixes are then fetched every time.
    pub fn broadcast_prefix(mut self, prefix: impl AsRef<[u8]>) -> Self {
        self.options.prefixes.push(prefix.as_ref().to_vec());
        self
    }

    /// For a `rediss://` URL, trusts these PEM certificates instead of the system's.
    #[cfg(feature = "tls")]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.options.root_certificates = Some(crate::server::Pem(pem.into()));
        self
    }

    /// Holds values as `W`, decoded once for each fetch, instead of as bytes.
    pub fn values<W: Decode>(self) -> Builder<W> {
        Builder { options: self.options, values: PhantomData }
    }

    /// Connects to a server and turns tracking on.
    ///
    /// `url` is `redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]`, or `unix:///PATH`. With the `tls`
    /// feature it may be `rediss://`, and `ring` then becomes the process's `rustls` provider unless
    /// you have installed one, as post-quantum key exchange needs. `valkey` and `valkeys` work too.
    ///
    /// # Errors
    /// If an option or the URL is invalid, or the server cannot be reached, refuses the user,
    /// cannot track keys, or is a node of a cluster. The first attempt is not repeated.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub async fn connect(self, url: impl AsRef<str>) -> Result<NearCache<V>, Error>
    where
        V: Decode,
    {
        let capacity_bytes = self.options.capacity_bytes;
        let settings = self.options.into_settings(url.as_ref())?;
        Box::pin(Coherent::connect(settings, capacity_bytes)).await.map(NearCache::over)
    }
}

impl Options {
    fn into_settings(self, url: &str) -> Result<Settings, Error> {
        let Self { timeout, connect_timeout, max_staleness, .. } = self;
        if timeout.is_zero() {
            return Err(ConfigError::ZeroTimeout.into());
        } else if connect_timeout.is_zero() {
            return Err(ConfigError::ZeroConnectTimeout.into());
        } else if max_staleness < LEAST_STALENESS {
            let least = LEAST_STALENESS;
            return Err(ConfigError::StalenessTooShort { max_staleness, least }.into());
        }
        let endpoint = Endpoint::parse(url)?;
        #[cfg(feature = "tls")]
        let endpoint = endpoint.prepare_tls(self.root_certificates)?;
        Ok(Settings {
            endpoint,
            tracking: Tracking::new(self.prefixes),
            timeout: timeout.min(FOREVER),
            connect_timeout: connect_timeout.min(FOREVER),
            max_staleness: max_staleness.min(FOREVER),
        })
    }
}

impl<V> Clone for Builder<V> {
    fn clone(&self) -> Self {
        Self { options: self.options.clone(), values: PhantomData }
    }
}

impl<V> fmt::Debug for Builder<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Builder").field(&self.options).finish()
    }
}
