//! The values held in this process, and the reads in flight that may become values.
//!
//! A read registers its flight before it sends, and stores through a `compute` that first checks that
//! the flight is still attached. Forgetting a key detaches the flight first and removes the entry
//! second, which makes a `compute` in progress check again. So whichever way the two race, a reply
//! that was overtaken does not stay. No lock is held meanwhile, since storing drops the user's values.

mod flights;

use cache_scheduler::Task;
use dualcache_ff::{Compute, DualCacheFF};

use self::flights::Key;
pub(crate) use self::flights::{Flight, Flights, Lead, Role};
use crate::clock::Moment;
use crate::lease::Voucher;
use crate::{ConfigError, Decode, Error};

/// What an entry costs beyond the bytes of its key and value: its node, its places in the index
/// and the policy, and the headers of its shared allocations.
const ENTRY_OVERHEAD_BYTES: usize = 200;

#[derive(Clone)]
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
        let fetched = outcome.as_ref().ok();
        let entry = || {
            let Fetched { value, encoded_bytes, voucher, .. } = fetched?;
            let voucher = voucher.clone().filter(Voucher::holds)?;
            let bytes = lead.key().len() + encoded_bytes + ENTRY_OVERHEAD_BYTES;
            Some(Entry { value: value.clone(), voucher, weight: bytes.try_into().ok()? })
        };
        let stored = self.entries.compute(Key::from_slice(lead.key()), |_| {
            if lead.is_attached() {
                entry().map_or(Compute::Remove, Compute::Insert)
            } else {
                Compute::Keep
            }
        });
        // The sweep for a lease that was revoked just now may have passed this key already.
        if stored.is_some_and(|entry| entry.voucher.lease.is_revoked()) {
            self.sweep();
        }
        lead.land()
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

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;
    use crate::BoxError;
    use crate::lease::Lease;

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
        let fetched =
            Fetched { value: Some(value), encoded_bytes: 1, sent: Moment::now(), voucher };
        local.land(&mut lead, &Ok(fetched))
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
