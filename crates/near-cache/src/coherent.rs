//! Reads and writes that keep the local values in step with the server's.

use std::sync::Arc;
use std::time::Duration;

use cache_metrics::Counter;
use tokio::time::{Instant, timeout_at};

use crate::clock::Moment;
use crate::error::key_name;
use crate::local::{Fetched, Flight, Lead, Local, Outcome, Role};
use crate::server::{Notices, PerKey, Reading, Server, Settings, Write};
use crate::{Decode, Error, Stats};

pub(crate) struct Coherent<V> {
    listener: Arc<Listener<V>>,
    server: Server,
    hits: Counter,
    misses: Counter,
    server_reads: Counter,
}

/// The half that connections hold. It does not hold them, so they end with the last handle.
struct Listener<V> {
    local: Local<V>,
    invalidations: Counter,
    resets: Counter,
    reconnects: Counter,
}

impl<V: Decode> Notices for Listener<V> {
    fn changed(&self, key: &[u8]) {
        self.local.forget(key);
        self.invalidations.increment();
    }

    fn revoked(&self) {
        self.local.sweep();
        self.resets.increment();
    }

    fn reconnected(&self) {
        self.reconnects.increment();
    }
}

/// Forgets a key when its write ends, be that by a reply, an error or a dropped future.
struct Written<'a, V: Decode>(&'a Local<V>, &'a [u8]);

impl<V: Decode> Drop for Written<'_, V> {
    fn drop(&mut self) {
        self.0.forget(self.1);
    }
}

/// A key that has to be fetched, and its position among the caller's keys.
type Wanted<'k> = (usize, &'k [u8]);

impl<V: Decode> Coherent<V> {
    pub(crate) async fn connect(settings: Settings, capacity_bytes: usize) -> Result<Self, Error> {
        let listener = Arc::new(Listener {
            local: Local::new(capacity_bytes)?,
            invalidations: Counter::new(),
            resets: Counter::new(),
            reconnects: Counter::new(),
        });
        let server = Server::connect(settings, listener.clone()).await?;
        let [hits, misses, server_reads] = std::array::from_fn(|_| Counter::new());
        Ok(Self { listener, server, hits, misses, server_reads })
    }

    /// The local answer, counted as a hit or a miss.
    #[inline]
    pub(crate) fn lookup(&self, key: &[u8]) -> Option<Option<V>> {
        let found = self.local().get(key);
        if found.is_some() { &self.hits } else { &self.misses }.increment();
        found
    }

    pub(crate) async fn fetch_one(&self, key: &[u8]) -> Result<Option<V>, Error> {
        let mut values = [None];
        self.fetch(PerKey::from_buf([(0, key)]), &mut values).await?;
        let [value] = values;
        Ok(value)
    }

    /// Fills in `values` for the `wanted` keys, in one round trip unless a shared one falls through.
    pub(crate) async fn fetch(
        &self,
        mut wanted: PerKey<Wanted<'_>>,
        values: &mut [Option<V>],
    ) -> Result<(), Error> {
        let (asked, deadline) = (Moment::now(), self.deadline());
        while !wanted.is_empty() {
            let (mut leads, mut follows) = (PerKey::new(), Vec::new());
            for (position, key) in wanted.drain(..) {
                match self.local().join(key) {
                    Role::Lead(lead) => leads.push((position, lead)),
                    Role::Follow(flight) => follows.push(((position, key), flight)),
                }
            }
            // Leading comes first, so that overlapping batches never wait for each other.
            if !leads.is_empty() {
                self.lead(leads, values, deadline).await?;
            }
            for ((position, key), flight) in follows {
                match self.follow(key, &flight, asked, deadline).await? {
                    Some(value) => values[position] = value,
                    None => wanted.push((position, key)),
                }
            }
        }
        Ok(())
    }

    async fn lead(
        &self,
        mut leads: PerKey<(usize, Lead<'_, Outcome<V>>)>,
        values: &mut [Option<V>],
        deadline: Instant,
    ) -> Result<(), Error> {
        self.server_reads.add(leads.len() as u64);
        let keys: PerKey<_> = leads.iter().map(|(_, lead)| lead.key()).collect();
        let readings = self.server.read(&keys, deadline).await;
        drop(keys);

        let (mut outcomes, mut overtaken) = (PerKey::with_capacity(leads.len()), false);
        for ((_, lead), reading) in leads.iter_mut().zip(readings) {
            let outcome = reading.and_then(|reading| decode(lead.key(), reading));
            if !self.local().land(lead, &outcome) && outcome.is_ok() {
                overtaken = true;
            }
            outcomes.push(outcome);
        }
        // The flight that replaced an overtaken one may have been sent first, and stored an older
        // value. Its notice must be in before this value is seen, or a reader could go backwards.
        if overtaken {
            self.server.await_notices(deadline).await;
        }

        let mut result = Ok(());
        for ((position, lead), outcome) in leads.into_iter().zip(outcomes) {
            lead.publish(|| outcome.clone());
            match outcome {
                Ok(fetched) => values[position] = fetched.value,
                Err(error) => result = result.and(Err(error)),
            }
        }
        result
    }

    /// The answer to another caller's request, or `None` if it will not do for one made at `asked`.
    async fn follow(
        &self,
        key: &[u8],
        flight: &Flight<Outcome<V>>,
        asked: Moment,
        deadline: Instant,
    ) -> Result<Option<Option<V>>, Error> {
        let settings = self.server.settings();
        let Ok(outcome) = timeout_at(deadline, flight.outcome()).await else {
            // The leader's future may be one that nobody polls. It must not hold up the next caller.
            self.local().forget(key);
            return Err(Error::Timeout(settings.timeout));
        };
        match outcome {
            Some(Ok(fetched)) if answers(fetched, asked, settings.max_staleness) => {
                Ok(Some(fetched.value.clone()))
            }
            // The leader's time is up, but this caller's may not be.
            Some(Err(Error::Timeout(_))) if Instant::now() < deadline => Ok(None),
            Some(Err(error)) => Err(error.clone()),
            Some(Ok(_)) | None => Ok(self.local().get(key)),
        }
    }

    /// Returns whether the write changed the key. The next read fetches it, which also makes the
    /// server track it: a write does not.
    pub(crate) async fn write(
        &self,
        key: &[u8],
        write: Write<'_>,
        deadline: Instant,
    ) -> Result<bool, Error> {
        let _written = Written(self.local(), key);
        self.server.write(key, write, deadline).await
    }
}

impl<V> Coherent<V> {
    #[inline]
    pub(crate) fn local(&self) -> &Local<V> {
        &self.listener.local
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.server.settings().timeout
    }

    pub(crate) fn deadline(&self) -> Instant {
        Instant::now() + self.timeout()
    }

    pub(crate) fn stats(&self) -> Stats {
        let local = self.local().stats();
        Stats {
            hits: self.hits.get(),
            misses: self.misses.get(),
            server_reads: self.server_reads.get(),
            invalidations: self.listener.invalidations.get(),
            resets: self.listener.resets.get(),
            reconnects: self.listener.reconnects.get(),
            evicted: local.evicted,
            entries: local.entries,
            used_bytes: local.weight,
            capacity_bytes: local.capacity as u64,
        }
    }
}

pub(crate) fn decode_value<V: Decode>(key: &[u8], bytes: Vec<u8>) -> Result<V, Error> {
    V::decode(bytes).map_err(|source| Error::Decode { key: key_name(key), source: source.into() })
}

fn decode<V: Decode>(key: &[u8], reading: Reading) -> Outcome<V> {
    let Reading { bytes, sent, voucher } = reading;
    let encoded_bytes = bytes.as_ref().map_or(0, Vec::len);
    let value = bytes.map(|bytes| decode_value(key, bytes)).transpose()?;
    Ok(Fetched { value, encoded_bytes, sent, voucher })
}

/// Whether a caller who asked at `asked` may share `fetched`: the server read it later, or it could
/// have been a hit at that time. A slow reply can be older than that.
fn answers<V>(fetched: &Fetched<V>, asked: Moment, max_staleness: Duration) -> bool {
    fetched.sent > asked
        || fetched.voucher.as_ref().is_some_and(|voucher| {
            !voucher.lease.is_revoked() && asked < voucher.expires.min(fetched.sent + max_staleness)
        })
}
