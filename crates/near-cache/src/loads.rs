//! Loads from the origin, and the writes that must win over them.

use std::time::Duration;

use tokio::time::timeout_at;

use crate::coherent::{Coherent, decode_value};
use crate::local::{Flights, Lead, Role};
use crate::server::Write;
use crate::{BoxError, Decode, Encode, Error};

type Loaded<V> = Result<Option<V>, Error>;

pub(crate) struct Loads<V> {
    flights: Flights<Loaded<V>>,
}

impl<V: Decode> Loads<V> {
    pub(crate) fn new() -> Self {
        Self { flights: Flights::new() }
    }

    /// The value of a key that is not held locally, from the server or else from `load`.
    pub(crate) async fn load<B: Encode<V>, E: Into<BoxError>>(
        &self,
        cache: &Coherent<V>,
        key: &[u8],
        ttl: Option<Duration>,
        load: impl Future<Output = Result<Option<B>, E>>,
    ) -> Loaded<V> {
        let lead = loop {
            if let Some(value) = read(cache, key).await? {
                return Ok(Some(value));
            }
            match self.flights.join(key) {
                Role::Lead(lead) => break lead,
                Role::Follow(flight) => {
                    if let Some(outcome) = flight.outcome().await {
                        return outcome.clone();
                    }
                }
            }
        };
        let outcome = fill(cache, &lead, ttl, load).await;
        lead.publish(|| outcome.clone());
        outcome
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
        cache.write(key, write, deadline).await
    }
}

async fn fill<V: Decode, B: Encode<V>, E: Into<BoxError>>(
    cache: &Coherent<V>,
    lead: &Lead<'_, Loaded<V>>,
    ttl: Option<Duration>,
    load: impl Future<Output = Result<Option<B>, E>>,
) -> Loaded<V> {
    let key = lead.key();
    // Another load may have ended between this caller's miss and its taking the lead.
    if let Some(value) = read(cache, key).await? {
        return Ok(Some(value));
    }
    let bytes = match load.await.map_err(|error| Error::Load(error.into().into()))? {
        Some(loaded) => loaded.encode().map_err(|error| Error::Encode(error.into()))?.into_owned(),
        None => return Ok(None),
    };
    let value = decode_value(key, bytes.clone())?;
    let write = Write::Set { bytes: &bytes, ttl, if_absent: true };
    if lead.commit() && cache.write(key, write, cache.deadline()).await? {
        return Ok(Some(value));
    }
    Ok(read(cache, key).await?.or(Some(value)))
}

/// A read that is neither a hit nor a miss, because the call has been counted already.
async fn read<V: Decode>(cache: &Coherent<V>, key: &[u8]) -> Loaded<V> {
    match cache.local().get(key) {
        Some(value) => Ok(value),
        None => cache.fetch_one(key).await,
    }
}
