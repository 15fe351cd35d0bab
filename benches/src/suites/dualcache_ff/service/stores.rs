//! Ours, quick_cache and the floor, each doing a service's job through its own best calls.
//!
//! No `serve` is inlined, so that a profile shows each subject under its own name.

use std::convert::Infallible;
use std::hash::BuildHasher;
use std::hint::black_box;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_utils::CachePadded;
use dualcache_ff::DualCacheFF;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{UnitWeighter, Weighter};

use super::super::caches::Hasher;
use super::requests::{MEAN_WEIGHT, Request, Source, Value, weight};

const TTL: Duration = Duration::from_secs(3600);

/// How the cache is set up and called. Each job adds to the one before.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Job {
    /// A get, and an insert if it misses.
    Plain,
    /// The capacity is in bytes.
    Weigher,
    /// One call gets or loads.
    Loader,
    /// Entries live for an hour.
    Ttl,
}

impl Job {
    pub(super) const ALL: [Self; 4] = [Self::Plain, Self::Weigher, Self::Loader, Self::Ttl];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Plain => "get and insert",
            Self::Weigher => "weigher",
            Self::Loader => "weigher and loader",
            Self::Ttl => "weigher, loader and TTL",
        }
    }
}

pub(super) trait Store: Sync {
    /// Answers the requests of the thread with this number, and returns how many were hits.
    fn serve(&self, thread: usize, source: &Source, ids: &[u32]) -> Result<usize>;
}

pub(super) struct Ours {
    job: Job,
    cache: DualCacheFF<String, Value, Hasher>,
}

impl Ours {
    pub(super) fn new(job: Job, entries: usize) -> Self {
        let mut builder = DualCacheFF::builder().capacity(entries).hasher(Hasher::default());
        if job != Job::Plain {
            builder = builder.capacity(entries * MEAN_WEIGHT);
            builder = builder.weigher(|key: &String, value: &Value| weight(key, value));
        }
        if job == Job::Ttl {
            builder = builder.time_to_live(TTL);
        }
        Self { job, cache: builder.build().expect("the options are valid") }
    }
}

impl Store for Ours {
    #[inline(never)]
    fn serve(&self, _thread: usize, source: &Source, ids: &[u32]) -> Result<usize> {
        let cache = &self.cache;
        match self.job {
            Job::Plain | Job::Weigher => source.serve(ids, |request| {
                cache.get(request.key).unwrap_or_else(|| {
                    let value = request.load();
                    cache.insert(request.key.to_owned(), Arc::clone(&value));
                    value
                })
            }),
            Job::Loader | Job::Ttl => source.serve(ids, |request| {
                let key = request.key;
                let loaded = cache.get_or_load(key, || Ok::<_, Infallible>(Some(request.load())));
                loaded.ok().flatten().expect("the loader always has a value")
            }),
        }
    }
}

#[derive(Clone)]
pub(super) struct Bytes;

impl Weighter<String, Value> for Bytes {
    fn weight(&self, key: &String, value: &Value) -> u64 {
        weight(key, value).into()
    }
}

impl Weighter<String, (Value, Instant)> for Bytes {
    fn weight(&self, key: &String, (value, _): &(Value, Instant)) -> u64 {
        weight(key, value).into()
    }
}

pub(super) enum QuickCache {
    Plain(Cache<String, Value, UnitWeighter, Hasher>),
    Weigher(Cache<String, Value, Bytes, Hasher>),
    Loader(Cache<String, Value, Bytes, Hasher>),
    /// It has no expiry, so each value has its deadline beside it.
    Ttl(Cache<String, (Value, Instant), Bytes, Hasher>),
}

impl QuickCache {
    pub(super) fn new(job: Job, entries: usize) -> Self {
        fn cache<V: Clone, W: Weighter<String, V> + Clone>(
            entries: usize,
            mean_weight: usize,
            weighter: W,
        ) -> Cache<String, V, W, Hasher> {
            let capacity = (entries * mean_weight) as u64;
            Cache::with(entries, capacity, weighter, Hasher::default(), DefaultLifecycle::default())
        }
        match job {
            Job::Plain => Self::Plain(cache(entries, 1, UnitWeighter)),
            Job::Weigher => Self::Weigher(cache(entries, MEAN_WEIGHT, Bytes)),
            Job::Loader => Self::Loader(cache(entries, MEAN_WEIGHT, Bytes)),
            Job::Ttl => Self::Ttl(cache(entries, MEAN_WEIGHT, Bytes)),
        }
    }
}

impl Store for QuickCache {
    #[inline(never)]
    fn serve(&self, _thread: usize, source: &Source, ids: &[u32]) -> Result<usize> {
        match self {
            Self::Plain(cache) => source.serve(ids, |request| get_and_insert(cache, request)),
            Self::Weigher(cache) => source.serve(ids, |request| get_and_insert(cache, request)),
            Self::Loader(cache) => source.serve(ids, |request| {
                let key = request.key;
                let Ok(value) =
                    cache.get_or_insert_with(key, || Ok::<_, Infallible>(request.load()));
                value
            }),
            Self::Ttl(cache) => source.serve(ids, |request| load_unexpired(cache, request)),
        }
    }
}

#[inline(always)]
fn get_and_insert<W: Weighter<String, Value> + Clone>(
    cache: &Cache<String, Value, W, Hasher>,
    request: &mut Request<'_>,
) -> Value {
    cache.get(request.key).unwrap_or_else(|| {
        let value = request.load();
        cache.insert(request.key.to_owned(), Arc::clone(&value));
        value
    })
}

/// Reads the clock once, whether it hits or misses.
#[inline(always)]
fn load_unexpired(
    cache: &Cache<String, (Value, Instant), Bytes, Hasher>,
    request: &mut Request<'_>,
) -> Value {
    let key = request.key;
    let now = Instant::now();
    loop {
        let load = || Ok::<_, Infallible>((request.load(), now + TTL));
        let Ok((value, deadline)) = cache.get_or_insert_with(key, load);
        if now < deadline {
            return value;
        }
        cache.remove_if(key, |(_, deadline)| *deadline <= now);
    }
}

/// The hashing, clones, allocations and frees of a cache, with no table, policy or shared lock.
///
/// It is told which ids are the most popular, and holds their values in an array. Any other id is a
/// miss, whose key and value replace the oldest of those that its thread has made.
pub(super) struct Floor {
    hasher: Hasher,
    popular: Vec<Value>,
    rings: Vec<CachePadded<Mutex<Ring>>>,
}

struct Ring {
    entries: Vec<Option<(String, Value)>>,
    oldest: usize,
}

impl Floor {
    /// With this share of the entries for popular ids, it misses about as often as the caches do.
    const POPULAR_PERCENT: usize = 72;

    pub(super) fn new(source: &Source, entries: usize, threads: usize) -> Self {
        let popular = entries * Self::POPULAR_PERCENT / 100;
        let ring = || Ring { entries: vec![None; (entries - popular) / threads], oldest: 0 };
        Self {
            hasher: Hasher::default(),
            popular: (0..popular as u32).map(|id| source.value(id)).collect(),
            rings: (0..threads).map(|_| CachePadded::new(Mutex::new(ring()))).collect(),
        }
    }
}

impl Store for Floor {
    #[inline(never)]
    fn serve(&self, thread: usize, source: &Source, ids: &[u32]) -> Result<usize> {
        let ring = &mut *self.rings[thread].lock().expect("no holder panics");
        source.serve(ids, |request| {
            black_box(self.hasher.hash_one(request.key));
            if let Some(value) = self.popular.get(request.id as usize) {
                return Arc::clone(value);
            }
            let value = request.load();
            ring.entries[ring.oldest] = Some((request.key.to_owned(), Arc::clone(&value)));
            ring.oldest += 1;
            if ring.oldest == ring.entries.len() {
                ring.oldest = 0;
            }
            value
        })
    }
}
