//! Loads from the origin, and the writes that must win over them.

mod lock;

use std::pin::pin;
use std::time::Duration;

use cache_metrics::Counter;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use self::lock::Lock;
use crate::clock::Moment;
use crate::coherent::Coherent;
use crate::content::decode_value;
use crate::local::{Flights, Lead, Role};
use crate::server::{When, Write};
use crate::{BoxError, Decode, Encode, Error};

const FIRST_LOCK_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_LOCK_PAUSE: Duration = Duration::from_millis(50);
const OUTAGE_CHECK_PAUSE: Duration = Duration::from_millis(25);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LoadOptions {
    pub(crate) fall_back_to_origin: bool,
    /// When a load's lock lapses, if copies share their loads.
    pub(crate) lock_lapse: Option<Duration>,
}

/// The outcome of a load.
#[derive(Clone)]
struct Loaded<V> {
    result: Result<Option<V>, Error>,
    /// A later caller must load again, since a write in another copy may have come first.
    good_until: Moment,
    is_fallback: bool,
}

impl<V> Loaded<V> {
    fn new(result: Result<Option<V>, Error>) -> Self {
        Self { result, good_until: Moment::NEVER, is_fallback: false }
    }

    fn fallback(value: Option<V>) -> Self {
        Self { is_fallback: true, ..Self::new(Ok(value)) }
    }
}

/// On what terms a caller goes to the origin.
enum Turn {
    /// Copies do not share their loads.
    Alone,
    Locked(Lock),
    /// Other copies have held the lock for too long, so the value cannot be stored.
    Unlocked,
    /// The server is of no use.
    Fallback,
}

enum Start<V> {
    Found(V),
    Load(Turn),
}

/// What the origin gave, as it is sent and as it is returned.
struct Original<V> {
    bytes: Vec<u8>,
    value: V,
}

pub(crate) struct Loads<V> {
    options: LoadOptions,
    flights: Flights<Loaded<V>>,
    fallbacks: Counter,
}

impl<V> Loads<V> {
    pub(crate) fn fallbacks(&self) -> u64 {
        self.fallbacks.get()
    }
}

impl<V: Decode> Loads<V> {
    pub(crate) fn new(options: LoadOptions) -> Self {
        Self { options, flights: Flights::new(), fallbacks: Counter::new() }
    }

    /// The value of a key that is not held locally, from the server or else from `load`.
    pub(crate) async fn load<B: Encode<V>, E: Into<BoxError>>(
        &self,
        cache: &Coherent<V>,
        key: &[u8],
        ttl: Option<Duration>,
        load: impl Future<Output = Result<Option<B>, E>>,
    ) -> Result<Option<V>, Error> {
        let asked = Moment::now();
        let loaded = loop {
            let failure = match self.read(cache, key).await {
                Ok(Some(value)) => return Ok(Some(value)),
                Ok(None) => None,
                Err(error) if self.falls_back_on(&error) => Some(error),
                Err(error) => return Err(error),
            };
            match self.flights.join(key) {
                Role::Lead(lead) => {
                    let origin = ask_origin(key, load);
                    let loaded = self.fill(cache, &lead, ttl, failure, origin).await;
                    let loaded = loaded.unwrap_or_else(|error| Loaded::new(Err(error)));
                    lead.publish(|| loaded.clone());
                    break loaded;
                }
                Role::Follow(flight) => match flight.outcome().await {
                    Some(loaded) if asked <= loaded.good_until => break loaded.clone(),
                    _ => {}
                },
            }
        };
        if loaded.is_fallback {
            self.fallbacks.increment();
        }
        loaded.result
    }

    /// A write that no load which began before it can undo.
    pub(crate) async fn write(
        &self,
        cache: &Coherent<V>,
        key: &[u8],
        write: Write<'_>,
    ) -> Result<bool, Error> {
        let deadline = cache.deadline();
        if let Some(load) = self.flights.detach(key) {
            // It is too late to stop that load's write, so this one goes after it.
            let waited = timeout_at(deadline, load.outcome()).await;
            waited.map_err(|_| Error::Timeout(cache.timeout()))?;
        }
        if self.options.lock_lapse.is_some() {
            Box::pin(lock::revoke(cache.server(), key, deadline)).await?;
        }
        cache.write(key, write, deadline).await
    }

    /// `failure` is why the server could not be read, if so.
    async fn fill(
        &self,
        cache: &Coherent<V>,
        lead: &Lead<'_, Loaded<V>>,
        ttl: Option<Duration>,
        failure: Option<Error>,
        origin: impl Future<Output = Result<Option<Original<V>>, Error>>,
    ) -> Result<Loaded<V>, Error> {
        let key = lead.key();
        let start = match failure {
            Some(error) => Err(error),
            None => self.await_turn(cache, key).await,
        };
        let turn = match start {
            Ok(Start::Found(value)) => return Ok(Loaded::new(Ok(Some(value)))),
            Ok(Start::Load(turn)) => turn,
            Err(error) if self.falls_back_on(&error) => {
                log::debug!("a load goes to the origin without the server: {error}");
                Turn::Fallback
            }
            Err(error) => return Err(error),
        };

        let began = Moment::now();
        let (bytes, value) = origin.await?.map(|found| (found.bytes, found.value)).unzip();
        let ended = Moment::now();
        let is_current = match turn {
            Turn::Fallback => return Ok(Loaded::fallback(value)),
            Turn::Unlocked => Ok(false),
            Turn::Alone => self.store(cache, lead, bytes.as_deref(), ttl, None).await,
            Turn::Locked(lock) => self.store(cache, lead, bytes.as_deref(), ttl, Some(lock)).await,
        };
        let newer = match is_current {
            Ok(true) => return Ok(Loaded { good_until: ended, ..Loaded::new(Ok(value)) }),
            Ok(false) => self.read(cache, key).await,
            Err(error) => Err(error),
        };
        match newer {
            Ok(None) if self.options.lock_lapse.is_some() => {
                Ok(Loaded { good_until: began, ..Loaded::new(Ok(value)) })
            }
            Ok(newer) => Ok(Loaded::new(Ok(newer.or(value)))),
            Err(error) if self.falls_back_on(&error) => Ok(Loaded::fallback(value)),
            Err(error) => Err(error),
        }
    }

    /// Waits until the key has a value, or this copy may load it.
    async fn await_turn(&self, cache: &Coherent<V>, key: &[u8]) -> Result<Start<V>, Error> {
        let Some(lapse) = self.options.lock_lapse else {
            // Another load may have ended between this caller's miss and its taking the lead.
            return Ok(self.read(cache, key).await?.map_or(Start::Load(Turn::Alone), Start::Found));
        };
        // Time for one holder to die, and for the next to load.
        let give_up = Instant::now() + 2 * lapse;
        let mut lock = Lock::new(cache.server(), key);
        let mut pause = FIRST_LOCK_PAUSE;
        loop {
            if self.unless_down(cache, key, lock.try_acquire(lapse)).await? {
                // The last holder may have stored a value whose notice is still on its way.
                cache.local().forget(key);
                let found = self.read(cache, key).await?;
                return Ok(found.map_or_else(|| Start::Load(Turn::Locked(lock)), Start::Found));
            }
            if Instant::now() >= give_up {
                return Ok(Start::Load(Turn::Unlocked));
            }
            sleep(pause).await;
            pause = LONGEST_LOCK_PAUSE.min(pause * 2);
            if let Some(value) = self.read(cache, key).await? {
                return Ok(Start::Found(value));
            }
        }
    }

    /// Stores the origin's answer, if it has one. Returns false if a write may have overtaken it.
    async fn store(
        &self,
        cache: &Coherent<V>,
        lead: &Lead<'_, Loaded<V>>,
        bytes: Option<&[u8]>,
        ttl: Option<Duration>,
        lock: Option<Lock>,
    ) -> Result<bool, Error> {
        let key = lead.key();
        let Some(bytes) = bytes else {
            let Some(lock) = lock else { return Ok(true) };
            return self.unless_down(cache, key, lock.release()).await;
        };
        let when = lock.as_ref().map_or(When::Absent, Lock::condition);
        if !lead.commit() {
            return Ok(false);
        }
        let write = cache.write(key, Write::Set { bytes, ttl, when }, cache.deadline());
        let stored = self.unless_down(cache, key, write).await?;
        if stored && let Some(lock) = lock {
            lock.disarm();
        }
        Ok(stored)
    }

    /// A read that is neither a hit nor a miss, because the call has been counted already.
    async fn read(&self, cache: &Coherent<V>, key: &[u8]) -> Result<Option<V>, Error> {
        if let Some(value) = cache.local().get(key) {
            return Ok(value);
        }
        self.unless_down(cache, key, cache.fetch_string(key)).await
    }

    /// If the origin can answer instead, `request` is given up once the server is known to be down.
    async fn unless_down<T>(
        &self,
        cache: &Coherent<V>,
        key: &[u8],
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if !self.options.fall_back_to_origin {
            return request.await;
        }
        let mut request = pin!(request);
        loop {
            if let Some(error) = cache.server().outage(key) {
                return Err(error);
            }
            if let Ok(result) = timeout(OUTAGE_CHECK_PAUSE, &mut request).await {
                return result;
            }
        }
    }

    fn falls_back_on(&self, error: &Error) -> bool {
        let is_bad_value = matches!(error, Error::Decode { .. } | Error::WrongType { .. });
        self.options.fall_back_to_origin && (error.is_outage() || is_bad_value)
    }
}

async fn ask_origin<V: Decode, B: Encode<V>, E: Into<BoxError>>(
    key: &[u8],
    load: impl Future<Output = Result<Option<B>, E>>,
) -> Result<Option<Original<V>>, Error> {
    let Some(loaded) = load.await.map_err(|error| Error::Load(error.into().into()))? else {
        return Ok(None);
    };
    let bytes = loaded.encode().map_err(|error| Error::Encode(error.into()))?.into_owned();
    let value = decode_value(key, bytes.clone())?;
    Ok(Some(Original { bytes, value }))
}
