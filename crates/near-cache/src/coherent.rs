//! Reads and writes that keep the local values in step with the server's.

use std::sync::Arc;
use std::time::Duration;

use cache_metrics::Counter;
use futures_util::future::join_all;
use tokio::time::{Instant, timeout_at};

use crate::clock::Moment;
use crate::content::Content;
use crate::lease::Lease;
use crate::local::{Fetched, Flight, Lead, Local, Outcome, Role};
use crate::server::{Kind, Notices, PerKey, Reading, Server, Settings, Write};
use crate::{Decode, Error, Fields, Stats};

pub(crate) struct Coherent<V> {
    listener: Arc<Listener<V>>,
    server: Arc<Server>,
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
    }

    fn reset(&self) {
        self.resets.increment();
    }

    fn reconnected(&self) {
        self.reconnects.increment();
    }

    fn keys_under(&self, lease: &Arc<Lease>) -> Vec<Box<[u8]>> {
        self.local.keys_under(lease)
    }

    fn transfer(&self, key: &[u8], from: &Arc<Lease>, to: &Arc<Lease>) {
        self.local.transfer(key, from, to);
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
/// A key's position, and what came of fetching it.
type Answer<V> = (usize, Result<Content<V>, Error>);

impl<V: Decode> Coherent<V> {
    pub(crate) async fn connect(settings: Settings, capacity_bytes: usize) -> Result<Self, Error> {
        let listener = Arc::new(Listener {
            local: Local::new(capacity_bytes)?,
            invalidations: Counter::new(),
            resets: Counter::new(),
            reconnects: Counter::new(),
        });
        let server = Arc::new(Server::connect(settings, listener.clone()).await?);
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

    /// Like [`lookup`](Self::lookup), for a hash.
    pub(crate) fn lookup_hash(&self, key: &[u8]) -> Option<Option<Fields<V>>> {
        let found = self.local().get_as(Kind::Hash, key);
        if found.is_some() { &self.hits } else { &self.misses }.increment();
        found.map(Content::into_hash)
    }

    pub(crate) async fn fetch_string(&self, key: &[u8]) -> Result<Option<V>, Error> {
        let (_, result) = self.fetch(Kind::String, PerKey::from_buf([(0, key)])).await.remove(0);
        result.map(Content::into_string)
    }

    pub(crate) async fn fetch_hash(&self, key: &[u8]) -> Result<Option<Fields<V>>, Error> {
        let (_, result) = self.fetch(Kind::Hash, PerKey::from_buf([(0, key)])).await.remove(0);
        result.map(Content::into_hash)
    }

    /// Each node's keys are fetched on their own, so that one that is down holds up nobody who
    /// shares a request to another.
    pub(crate) async fn fetch_strings(&self, wanted: PerKey<Wanted<'_>>) -> Vec<Answer<V>> {
        let mut fetches = Vec::new();
        for group in self.server.group_by_node(wanted, |(_, key)| key) {
            fetches.push(self.fetch(Kind::String, group));
        }
        join_all(fetches).await.into_iter().flatten().collect()
    }

    /// One answer for each `wanted` key, in one round trip unless a shared one falls through.
    async fn fetch(&self, kind: Kind, mut wanted: PerKey<Wanted<'_>>) -> PerKey<Answer<V>> {
        let asked = Moment::now();
        let deadline = self.deadline();
        let mut answers = PerKey::with_capacity(wanted.len());
        while !wanted.is_empty() {
            let mut leads = PerKey::new();
            let mut follows = Vec::new();
            for (position, key) in wanted.drain(..) {
                match self.local().join(key) {
                    Role::Lead(lead) => leads.push(((position, key), lead)),
                    Role::Follow(flight) => follows.push(((position, key), flight)),
                }
            }
            // Leading comes first, so that overlapping batches never wait for each other.
            if !leads.is_empty() {
                self.lead(kind, leads, &mut answers, deadline).await;
            }
            for ((position, key), flight) in follows {
                match self.follow(kind, key, &flight, asked, deadline).await {
                    Some(result) => answers.push((position, result)),
                    None => wanted.push((position, key)),
                }
            }
        }
        answers
    }

    async fn lead(
        &self,
        kind: Kind,
        mut leads: PerKey<(Wanted<'_>, Lead<'_, Outcome<V>>)>,
        answers: &mut PerKey<Answer<V>>,
        deadline: Instant,
    ) {
        self.server_reads.add(leads.len() as u64);
        let keys: PerKey<_> = leads.iter().map(|((_, key), _)| *key).collect();
        let readings = self.server.read(kind, &keys, deadline).await;

        let mut outcomes = PerKey::with_capacity(leads.len());
        let mut overtaken = PerKey::new();
        for (((_, key), lead), reading) in leads.iter_mut().zip(readings) {
            let result = reading.and_then(|reading| decode(key, reading));
            if !self.local().land(lead, result.as_ref().ok()) && result.is_ok() {
                overtaken.push(*key);
            }
            outcomes.push(Outcome { kind, result });
        }
        // The flight that replaced an overtaken one may have been sent first, and stored an older
        // value. Its notice must be in before this value is seen, or a reader could go backwards.
        if !overtaken.is_empty() {
            self.server.await_notices(&overtaken, deadline).await;
        }

        for (((position, _), lead), outcome) in leads.into_iter().zip(outcomes) {
            lead.publish(|| outcome.clone());
            answers.push((position, outcome.result.map(|fetched| fetched.content)));
        }
    }

    /// The answer to another caller's request, or `None` if it will not do for one made at `asked`.
    async fn follow(
        &self,
        kind: Kind,
        key: &[u8],
        flight: &Flight<Outcome<V>>,
        asked: Moment,
        deadline: Instant,
    ) -> Option<Result<Content<V>, Error>> {
        let settings = self.server.settings();
        let Ok(outcome) = timeout_at(deadline, flight.outcome()).await else {
            // The leader's future may be one that nobody polls. It must not hold up the next caller.
            self.local().forget(key);
            return Some(Err(Error::Timeout(settings.timeout)));
        };
        match outcome.filter(|outcome| outcome.kind == kind).map(|outcome| &outcome.result) {
            Some(Ok(fetched)) if answers(fetched, asked, settings.max_staleness) => {
                Some(Ok(fetched.content.clone()))
            }
            // The leader's time is up, but this caller's may not be.
            Some(Err(Error::Timeout(_))) if Instant::now() < deadline => None,
            Some(Err(error)) => Some(Err(error.clone())),
            Some(Ok(_)) | None => self.local().get_as(kind, key).map(Ok),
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

    pub(crate) fn server(&self) -> &Arc<Server> {
        &self.server
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.server.settings().timeout
    }

    pub(crate) fn deadline(&self) -> Instant {
        Instant::now() + self.timeout()
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats {
            hits: self.hits.get(),
            misses: self.misses.get(),
            server_reads: self.server_reads.get(),
            invalidations: self.listener.invalidations.get(),
            resets: self.listener.resets.get(),
            reconnects: self.listener.reconnects.get(),
            ..self.local().stats()
        }
    }
}

fn decode<V: Decode>(key: &[u8], reading: Reading) -> Result<Fetched<V>, Error> {
    let Reading { encoded, sent, voucher } = reading;
    let (content, size_bytes) = Content::decode(key, encoded)?;
    Ok(Fetched { content, size_bytes, sent, voucher })
}

/// Whether a caller who asked at `asked` may share `fetched`: the server read it later, or it could
/// have been a hit at that time. A slow reply can be older than that.
fn answers<V>(fetched: &Fetched<V>, asked: Moment, max_staleness: Duration) -> bool {
    fetched.sent > asked
        || fetched.voucher.as_ref().is_some_and(|voucher| {
            !voucher.lease.is_revoked() && asked < voucher.expires.min(fetched.sent + max_staleness)
        })
}
