//! The keys that wait for a reload in the background, and the few workers that take them.

use alloc::collections::{BTreeSet, VecDeque};
use alloc::sync::Arc;
use core::borrow::Borrow;
use core::hash::{BuildHasher, Hash};

use crate::DualCacheFF;
use crate::entry::hash::KeyHash;
use crate::entry::node::NodeRef;
use crate::store::Access;
use crate::sync::Mutex;

/// How many reloads run at once.
const MOST_WORKERS: usize = 8;
/// A key that finds this many waiting is left to its next `get`.
const MOST_WAITING: usize = 4096;

/// A live value, and whether it is old enough to be reloaded.
pub(super) struct Cached<V> {
    pub(super) value: V,
    pub(super) is_due: bool,
}

#[inline]
pub(super) fn look_up<K: Hash + Eq + Borrow<Q>, V: Clone, S: BuildHasher, Q: Eq + ?Sized>(
    cache: &DualCacheFF<K, V, S>,
    hash: KeyHash,
    key: &Q,
) -> Option<Cached<V>> {
    let expiry = &cache.inner.store.expiry;
    cache.session().read(
        hash,
        |it| it.borrow() == key,
        Access::Use,
        |node| Cached { value: node.value().clone(), is_due: expiry.is_due_for_reload(node) },
    )
}

/// False if the key has been written or removed while it waited.
pub(super) fn is_still_due<K: Hash + Eq, V, S: BuildHasher>(
    cache: &DualCacheFF<K, V, S>,
    hash: KeyHash,
    key: &K,
) -> bool {
    let is_due = |node: NodeRef<'_, K, V>| cache.inner.store.expiry.is_due_for_reload(node);
    cache.session().read(hash, |it| it == key, Access::Peek, is_due) == Some(true)
}

struct State<K> {
    waiting: VecDeque<(KeyHash, K)>,
    /// The hashes of those keys, and of the ones that are being reloaded.
    hashes: BTreeSet<u64>,
    workers: usize,
}

pub(super) struct Reloads<K>(Arc<Mutex<State<K>>>);

impl<K> Reloads<K> {
    pub(super) fn new() -> Self {
        let state = State { waiting: VecDeque::new(), hashes: BTreeSet::new(), workers: 0 };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Adds the key unless it is there. Returns a worker if the caller is to start one.
    #[cold]
    pub(super) fn request(&self, hash: KeyHash, key: impl FnOnce() -> K) -> Option<Worker<K>> {
        let is_new = |state: &State<K>| {
            !state.hashes.contains(&hash.0) && state.waiting.len() < MOST_WAITING
        };
        // The key is made and dropped outside the lock.
        let wants_key = is_new(&self.0.lock());
        let mut key = wants_key.then(key);
        let mut state = self.0.lock();
        if let Some(key) = key.take_if(|_| is_new(&state)) {
            state.hashes.insert(hash.0);
            state.waiting.push_back((hash, key));
        }
        if state.waiting.is_empty() || state.workers == MOST_WORKERS {
            return None;
        }
        state.workers += 1;
        let first = state.waiting.pop_front();
        let hash = first.as_ref().map(|&(hash, _)| hash);
        Some(Worker { state: Arc::clone(&self.0), first, hash })
    }
}

/// Gives one key after another. It may be dropped at any point.
pub(super) struct Worker<K> {
    state: Arc<Mutex<State<K>>>,
    /// The key that it was started for, until that is asked for.
    first: Option<(KeyHash, K)>,
    /// That of the key that it is on. `None` once it has given up its place.
    hash: Option<KeyHash>,
}

impl<K> Iterator for Worker<K> {
    type Item = (KeyHash, K);

    fn next(&mut self) -> Option<(KeyHash, K)> {
        if self.first.is_some() {
            return self.first.take();
        }
        let mut state = self.state.lock();
        state.hashes.remove(&self.hash?.0);
        let next = state.waiting.pop_front();
        self.hash = next.as_ref().map(|&(hash, _)| hash);
        // Under the same lock, so that no key is left waiting with no worker.
        state.workers -= usize::from(next.is_none());
        next
    }
}

impl<K> Drop for Worker<K> {
    fn drop(&mut self) {
        if let Some(hash) = self.hash {
            let mut state = self.state.lock();
            state.hashes.remove(&hash.0);
            state.workers -= 1;
        }
    }
}

#[cfg(all(test, loom))]
#[test]
fn loom_every_requested_key_reaches_one_worker() {
    loom::model(|| {
        let reloads = Arc::new(Reloads::new());
        let run = |reloads: &Reloads<u64>, keys: core::ops::Range<u64>| {
            let workers = keys.filter_map(|key| reloads.request(KeyHash(key), || key));
            let workers: alloc::vec::Vec<_> = workers.collect();
            workers.into_iter().flatten().map(|(_, key)| 1 << key).sum::<u64>()
        };
        // All but one of the places are taken by workers that are stuck.
        reloads.0.lock().workers = MOST_WORKERS - 1;
        let shared = Arc::clone(&reloads);
        let other = loom::thread::spawn(move || run(&shared, 0..2));
        assert_eq!(run(&reloads, 2..3) + other.join().unwrap(), 0b111);
    });
}
