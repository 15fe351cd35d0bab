//! The values held in this process, and the reads in flight that may become values.
//!
//! A read registers its flight before it sends, and stores only if the flight is still attached,
//! under the flight's lock. Forgetting a key detaches the flight first and removes the entry second.
//! So whichever way the two race, a reply that was overtaken does not stay.

mod flights;

use cache_scheduler::Task;
use dualcache_ff::DualCacheFF;

use self::flights::Key;
pub(crate) use self::flights::{Flight, Flights, Lead, Role};
use crate::clock::Moment;
use crate::lease::Voucher;
use crate::{ConfigError, Decode, Error};

/// What an entry costs beyond the bytes of its key and value: its node, its places in the index
/// and the policy, and the headers of its shared allocations.
const ENTRY_OVERHEAD_BYTES: usize = 200;

struct Entry<V> {
    value: Option<V>,
    voucher: Voucher,
    weight: u32,
}

/// A decoded answer from the server.
#[derive(Clone)]
pub(crate) struct Fetched<V> {
    pub(crate) value: Option<V>,
    pub(crate) encoded_bytes: usize,
    /// The server read the key after this.
    pub(crate) sent: Moment,
    /// `None` if no notice would come when the key changes.
    pub(crate) voucher: Option<Voucher>,
}

pub(crate) type Outcome<V> = Result<Fetched<V>, Error>;

pub(crate) struct Local<V> {
    entries: DualCacheFF<Key, Entry<V>>,
    flights: Flights<Outcome<V>>,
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
        let swept = entries.clone();
        let sweeper = Task::new(move || {
            swept.retain(|_, entry| !entry.voucher.lease.is_revoked());
            None
        });
        Ok(Self { entries, flights: Flights::new(), sweeper })
    }

    /// `Some(None)` for a key that is known to be absent.
    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Option<V>> {
        // Not returned from the closure: a third layer of `Option` would go through memory.
        let mut value = None;
        let held = self.entries.read(key, |entry| {
            let holds = entry.voucher.holds();
            if holds {
                value = entry.value.clone();
            }
            holds
        });
        held?.then_some(value)
    }

    pub(crate) fn join(&self, key: &[u8]) -> Role<'_, Outcome<V>> {
        self.flights.join(key)
    }

    /// Puts `outcome` in the place of the key's entry. Returns false if the read was overtaken.
    pub(crate) fn land(&self, lead: &mut Lead<'_, Outcome<V>>, outcome: &Outcome<V>) -> bool {
        let entry = outcome.as_ref().ok().and_then(|fetched| {
            let voucher = fetched.voucher.clone().filter(Voucher::holds)?;
            let bytes = lead.key().len() + fetched.encoded_bytes + ENTRY_OVERHEAD_BYTES;
            Some(Entry { value: fetched.value.clone(), voucher, weight: bytes.try_into().ok()? })
        });
        let voucher = outcome.as_ref().ok().and_then(|fetched| fetched.voucher.as_ref());
        let stored = entry.is_some();
        let current = lead.land(|key| match entry {
            Some(entry) => self.entries.insert(key, entry),
            None => _ = self.entries.invalidate(&key),
        });
        // The sweep for a lease that was revoked just now may have passed this key already.
        if stored && voucher.is_some_and(|voucher| voucher.lease.is_revoked()) {
            self.sweep();
        }
        current
    }

    pub(crate) fn forget(&self, key: &[u8]) {
        self.flights.detach(key);
        self.entries.invalidate(key);
    }

    pub(crate) fn sweep(&self) {
        self.sweeper.wake();
    }
}

impl<V> Local<V> {
    pub(crate) fn clear(&self) {
        self.entries.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn stats(&self) -> dualcache_ff::Stats {
        self.entries.stats()
    }
}
