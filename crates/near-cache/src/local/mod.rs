//! The values held in this process, and the reads in flight that may become values.
//!
//! A read registers its flight before it sends, and stores through a `compute` that first checks that
//! the flight is still attached. Forgetting a key detaches the flight first and removes the entry
//! second, which makes a `compute` in progress check again. So whichever way the two race, a reply
//! that was overtaken does not stay. No lock is held meanwhile, since storing drops the user's values.

mod flights;

use std::sync::Arc;

use cache_metrics::Counter;
use cache_scheduler::Task;
use dualcache_ff::{Compute, DualCacheFF};

use self::flights::Key;
pub(crate) use self::flights::{Flight, Flights, Lead, Role};
use crate::clock::Moment;
use crate::content::Content;
use crate::lease::{Lease, Voucher};
use crate::server::Kind;
use crate::{ConfigError, Decode, Error, Stats};

/// What an entry costs beyond the bytes of its key and value: its node, its places in the index
/// and the policy, and the headers of its shared allocations.
const ENTRY_OVERHEAD_BYTES: usize = 200;
/// An entry above the budget divided by this is stored only if nothing must leave for it.
const HEAVY_DIVISOR: usize = 8;

#[derive(Clone)]
struct Entry<V> {
    content: Content<V>,
    voucher: Voucher,
    weight: u32,
}

impl<V> Entry<V> {
    fn is_under(&self, lease: &Arc<Lease>) -> bool {
        Arc::ptr_eq(&self.voucher.lease, lease) && self.voucher.holds()
    }
}

/// Why entries left, other than to make room. `entries` knows nothing of expiry or of handovers.
#[derive(Default)]
struct Departures {
    expired: Counter,
    removed: Counter,
    replaced: Counter,
    too_heavy: Counter,
}

impl Departures {
    /// The counter for an entry that is leaving, unless its key's time ran out first.
    fn or_expired<'a, V>(&'a self, entry: &Entry<V>, cause: &'a Counter) -> &'a Counter {
        if entry.voucher.expires.is_ahead() { cause } else { &self.expired }
    }
}

/// A decoded answer from the server.
#[derive(Clone)]
pub(crate) struct Fetched<V> {
    pub(crate) content: Content<V>,
    pub(crate) size_bytes: usize,
    /// The server read the key after this.
    pub(crate) sent: Moment,
    /// `None` if no notice would come when the key changes.
    pub(crate) voucher: Option<Voucher>,
}

#[derive(Clone)]
pub(crate) struct Outcome<V> {
    /// What the key was read as.
    pub(crate) kind: Kind,
    pub(crate) result: Result<Fetched<V>, Error>,
}

pub(crate) struct Local<V> {
    entries: DualCacheFF<Key, Entry<V>>,
    flights: Flights<Outcome<V>>,
    departures: Arc<Departures>,
    /// Frees the entries of revoked leases, off the runtime's threads.
    sweeper: Task,
}

impl<V: Decode> Local<V> {
    pub(crate) fn new(capacity_bytes: usize) -> Result<Self, ConfigError> {
        let entries = DualCacheFF::builder()
            .capacity(capacity_bytes)
            .weigher(|_: &Key, entry: &Entry<V>| entry.weight)
            .build()
            .map_err(|error| ConfigError::Local(error.to_string()))?;
        let departures = Arc::new(Departures::default());
        let swept = entries.clone();
        let counts = Arc::clone(&departures);
        let sweeper = Task::new(move || {
            swept.retain(|_, entry| {
                let is_revoked = entry.voucher.lease.is_revoked();
                if is_revoked {
                    counts.or_expired(entry, &counts.removed).increment();
                }
                !is_revoked
            });
            None
        });
        Ok(Self { entries, flights: Flights::new(), departures, sweeper })
    }

    /// A string. `Some(None)` for a key that is known to be absent.
    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Option<V>> {
        // Not returned from the closure: a third layer of `Option` would go through memory.
        let mut value = None;
        let held = self.entries.read(key, |entry| {
            if !entry.voucher.holds() {
                return false;
            }
            if let Content::String(string) = &entry.content {
                value = Some(string.clone());
            }
            entry.content.is(Kind::String)
        });
        held?.then_some(value)
    }

    pub(crate) fn get_as(&self, kind: Kind, key: &[u8]) -> Option<Content<V>> {
        let serve = |entry: &Entry<V>| {
            (entry.voucher.holds() && entry.content.is(kind)).then(|| entry.content.clone())
        };
        self.entries.read(key, serve)?
    }

    pub(crate) fn join(&self, key: &[u8]) -> Role<'_, Outcome<V>> {
        self.flights.join(key)
    }

    /// Puts `fetched` in the place of the key's entry. Returns false if the read was overtaken.
    pub(crate) fn land(
        &self,
        lead: &mut Lead<'_, Outcome<V>>,
        fetched: Option<&Fetched<V>>,
    ) -> bool {
        let weight = fetched.and_then(|fetched| self.weigh(lead.key(), fetched));
        let entry = || {
            let Fetched { content, voucher, .. } = fetched?;
            let voucher = voucher.clone().filter(Voucher::holds)?;
            Some(Entry { weight: weight?, content: content.clone(), voucher })
        };
        let departures = &*self.departures;
        let mut departure = None;
        let stored = self.entries.compute(Key::from_slice(lead.key()), |old| {
            departure = None;
            if !lead.is_attached() {
                return Compute::Keep;
            }
            let new = entry();
            let cause = if new.is_some() { &departures.replaced } else { &departures.removed };
            departure = old.map(|old| departures.or_expired(old, cause));
            new.map_or(Compute::Remove, Compute::Insert)
        });
        if let Some(counter) = departure {
            counter.increment();
        }
        self.sweep_if_revoked(stored);
        lead.land()
    }

    /// `None` if the entry would push out too much of the cache.
    fn weigh(&self, key: &[u8], fetched: &Fetched<V>) -> Option<u32> {
        let bytes = key.len() + fetched.size_bytes + ENTRY_OVERHEAD_BYTES;
        let capacity = self.entries.capacity();
        let fits = bytes <= capacity / HEAVY_DIVISOR
            || self.entries.weight() + bytes as u64 <= capacity as u64;
        let weight = u32::try_from(bytes).ok().filter(|_| fits);
        if weight.is_none() {
            self.departures.too_heavy.increment();
        }
        weight
    }

    pub(crate) fn forget(&self, key: &[u8]) {
        self.flights.detach(key);
        let departures = &*self.departures;
        let cause = self.entries.read(key, |old| departures.or_expired(old, &departures.removed));
        if self.entries.invalidate(key) {
            cause.unwrap_or(&departures.removed).increment();
        }
    }

    pub(crate) fn keys_under(&self, lease: &Arc<Lease>) -> Vec<Box<[u8]>> {
        let mut keys = Vec::new();
        // Unlike `iter`, this clones no value.
        self.entries.retain(|key, entry| {
            if entry.is_under(lease) {
                keys.push(key[..].into());
            }
            true
        });
        keys
    }

    /// Puts the key's entry under the lease `to`, if `from` still vouches for it.
    pub(crate) fn transfer(&self, key: &[u8], from: &Arc<Lease>, to: &Arc<Lease>) {
        let stored = self.entries.compute(Key::from_slice(key), |old| {
            let Some(old) = old.filter(|old| old.is_under(from)) else { return Compute::Keep };
            let mut new = old.clone();
            new.voucher.lease = Arc::clone(to);
            Compute::Insert(new)
        });
        self.sweep_if_revoked(stored);
    }

    /// The sweep for a lease that was revoked just now may have passed this key already.
    fn sweep_if_revoked(&self, stored: Option<Entry<V>>) {
        if stored.is_some_and(|entry| entry.voucher.lease.is_revoked()) {
            self.sweep();
        }
    }

    pub(crate) fn sweep(&self) {
        self.sweeper.wake();
    }
}

impl<V> Local<V> {
    pub(crate) fn clear(&self) {
        self.departures.removed.add(self.len() as u64);
        self.entries.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn stats(&self) -> Stats {
        let stats = self.entries.stats();
        Stats {
            evicted: stats.evicted + self.departures.too_heavy.get(),
            expired: self.departures.expired.get(),
            removed: self.departures.removed.get(),
            replaced: self.departures.replaced.get(),
            entries: stats.entries,
            used_bytes: stats.weight,
            capacity_bytes: stats.capacity as u64,
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::BoxError;

    const KEY: &[u8] = b"k";

    /// Runs a function as it is cloned, and another as it is dropped.
    struct Hooked {
        on_clone: fn(),
        on_drop: fn(),
    }

    impl Clone for Hooked {
        fn clone(&self) -> Self {
            (self.on_clone)();
            Self { ..*self }
        }
    }

    impl Drop for Hooked {
        fn drop(&mut self) {
            (self.on_drop)();
        }
    }

    impl Decode for Hooked {
        fn decode(_: Vec<u8>) -> Result<Self, BoxError> {
            Err("these values come from no server".into())
        }
    }

    fn land(local: &Local<Hooked>, value: Hooked) -> bool {
        let Role::Lead(mut lead) = local.join(KEY) else { panic!("no read is in flight") };
        let voucher = Some(Voucher { lease: Lease::new(Moment::NEVER), expires: Moment::NEVER });
        let content = Content::String(value);
        local.land(
            &mut lead,
            Some(&Fetched { content, size_bytes: 1, sent: Moment::now(), voucher }),
        )
    }

    #[test]
    fn a_destructor_may_use_the_key_that_is_being_stored() {
        static LOCAL: LazyLock<Local<Hooked>> = LazyLock::new(|| Local::new(1 << 20).unwrap());
        let value = || Hooked { on_clone: || (), on_drop: || _ = LOCAL.flights.detach(KEY) };
        test_support::watchdog(|| (0..10_000).for_each(|_| _ = land(&LOCAL, value())));
        assert_eq!(LOCAL.len(), 1);
    }

    #[test]
    fn a_notice_between_the_check_and_the_store_leaves_no_entry() {
        static LOCAL: LazyLock<Local<Hooked>> = LazyLock::new(|| Local::new(1 << 20).unwrap());
        static NOTIFIED: AtomicBool = AtomicBool::new(false);
        let notify_once = || {
            if !NOTIFIED.swap(true, Relaxed) {
                LOCAL.forget(KEY);
            }
        };
        assert!(!land(&LOCAL, Hooked { on_clone: notify_once, on_drop: || () }));
        assert!(LOCAL.get(KEY).is_none());
    }
}
