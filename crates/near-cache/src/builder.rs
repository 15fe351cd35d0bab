//! A cache's options.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use crate::coherent::Coherent;
use crate::credentials::CredentialSource;
use crate::loads::LoadOptions;
#[cfg(feature = "tls")]
use crate::server::{Certificates, Pem};
use crate::server::{Settings, Tracking, parse_urls};
use crate::{BoxError, Bytes, ConfigError, Credentials, Decode, Error, NearCache};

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
    seeds: Vec<Url>,
    sentinel: Option<String>,
    credentials: Option<CredentialSource>,
    start_while_down: bool,
    loads: LoadOptions,
    #[cfg(feature = "tls")]
    certificates: Certificates,
}

/// Not printed, because it may hold a password.
#[derive(Clone)]
struct Url(String);

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a URL")
    }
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
            seeds: Vec::new(),
            sentinel: None,
            credentials: None,
            start_while_down: false,
            loads: LoadOptions::default(),
            #[cfg(feature = "tls")]
            certificates: Certificates::default(),
        };
        Builder { options, values: PhantomData }
    }
}

impl<V> Builder<V> {
    /// The local budget. The default is 64 MiB, and 0 keeps nothing.
    ///
    /// An entry counts as its key, its value's size on the server, and 200 bytes. One that is
    /// above an eighth of the budget is stored only if no other must leave for it.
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

    /// Adds an address to the one given to [`connect`](Self::connect), so that the cache can start
    /// while some are down. Call it once for each.
    ///
    /// They are nodes of one cluster, or sentinels, or a primary and its replicas, of which the
    /// cache uses whichever says that it is the primary. A seed with no login or no database takes
    /// that of the first URL.
    pub fn seed(mut self, url: impl AsRef<str>) -> Self {
        self.options.seeds.push(Url(url.as_ref().to_owned()));
        self
    }

    /// Says that the addresses are sentinels, and that they call the primary `name`.
    ///
    /// The URL's login, database and TLS are used for the primary. Its login is offered to the
    /// sentinels too. Where they need another, put theirs in the URL and give the primary's through
    /// [`credentials`](Self::credentials).
    pub fn sentinel(mut self, name: impl Into<String>) -> Self {
        self.options.sentinel = Some(name.into());
        self
    }

    /// Calls `callback` for each new connection, and logs in with its answer instead of the URL's.
    /// It is not used for sentinels. Its time counts towards `connect_timeout`.
    ///
    /// ```no_run
    /// # async fn fresh_token() -> std::io::Result<String> { Ok(String::new()) }
    /// use near_cache::{Credentials, NearCache};
    ///
    /// let builder = NearCache::builder().credentials(|| async {
    ///     std::io::Result::Ok(Credentials::new("app", fresh_token().await?))
    /// });
    /// ```
    pub fn credentials<F, E>(mut self, callback: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Credentials, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        self.options.credentials = Some(CredentialSource::new(callback));
        self
    }

    /// Has [`get_or_load`](NearCache::get_or_load) return the origin's answer when the server is
    /// down, full or read-only, or holds a value that does not decode. The default is to fail.
    ///
    /// While the server is known to be down, the call does not wait for it. Callers still share one
    /// load, its value is not cached, and [`Stats::fallbacks`](crate::Stats::fallbacks) counts them.
    /// A refused login or a denied command is still an error.
    pub fn fall_back_to_origin(mut self, enabled: bool) -> Self {
        self.options.loads.fall_back_to_origin = enabled;
        self
    }

    /// Has [`connect`](Self::connect) succeed though the server is down, and go on trying in the
    /// background. Other faults, such as a refused login, still fail it.
    pub fn start_while_down(mut self, enabled: bool) -> Self {
        self.options.start_while_down = enabled;
        self
    }

    /// Has the copies of a service share one load of a key, through a lock on the server that lapses
    /// after `duration`. A write from any copy then wins over a load in flight in another.
    ///
    /// Every copy must set it, and each write takes one more round trip. Choose a time well above
    /// that of your slowest load: one that outlasts its lock is returned, but not stored.
    pub fn shared_loads(mut self, duration: Duration) -> Self {
        self.options.loads.lock_lapse = Some(duration.min(FOREVER));
        self
    }

    /// For a `rediss://` URL, trusts these PEM certificates instead of the system's.
    #[cfg(feature = "tls")]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.options.certificates.roots = Some(Pem(pem.into()));
        self
    }

    /// For a `rediss://` URL, shows the server this PEM certificate chain, with its PEM private key.
    #[cfg(feature = "tls")]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.options.certificates.client = Some((Pem(chain.into()), Pem(key.into())));
        self
    }

    /// Holds values as `W`, decoded once for each fetch, instead of as bytes.
    pub fn values<W: Decode>(self) -> Builder<W> {
        Builder { options: self.options, values: PhantomData }
    }

    /// Connects to a server, to any node of a cluster, or to a [sentinel](Self::sentinel), and turns
    /// tracking on.
    ///
    /// `url` is `redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]`, or `unix:///PATH`. With the `tls`
    /// feature it may be `rediss://`, and `ring` then becomes the process's `rustls` provider unless
    /// you have installed one, as post-quantum key exchange needs. `valkey` and `valkeys` work too.
    /// `?db=N` selects a database, and a parameter that would have no effect is refused.
    ///
    /// # Errors
    /// If an option or the URL is invalid, or the server cannot be reached, refuses the user or
    /// cannot track keys. The first attempt is not repeated, unless the cache may
    /// [start while the server is down](Self::start_while_down).
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub async fn connect(self, url: impl AsRef<str>) -> Result<NearCache<V>, Error>
    where
        V: Decode,
    {
        let capacity_bytes = self.options.capacity_bytes;
        let loads = self.options.loads;
        let settings = self.options.into_settings(url.as_ref())?;
        let coherent = Box::pin(Coherent::connect(settings, capacity_bytes)).await?;
        Ok(NearCache::over(coherent, loads))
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
        } else if let Some(lapse) = self.loads.lock_lapse.filter(|lapse| lapse.as_millis() == 0) {
            return Err(ConfigError::LockTooShort(lapse).into());
        }
        let seeds = parse_urls(url, self.seeds.iter().map(|Url(seed)| &**seed))?;
        #[cfg(feature = "tls")]
        let seeds = seeds.into_iter().map(|seed| self.certificates.apply(seed));
        #[cfg(feature = "tls")]
        let seeds = seeds.collect::<Result<_, _>>()?;
        Ok(Settings {
            seeds,
            sentinel: self.sentinel,
            credentials: self.credentials,
            start_while_down: self.start_while_down,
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
