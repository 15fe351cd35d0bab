//! The user's closures that say what a value weighs and how long it lives.

use alloc::boxed::Box;
use core::time::Duration;

use crate::entry::expiry::Ttl;
use crate::entry::time::Time;

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u32 + Send + Sync>;
pub(crate) type LifetimeRule<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;

/// The limit that the user has given to a live entry, if any.
pub(super) struct OwnLimit(pub(super) Option<Time>);

pub(crate) struct Rules<K, V> {
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) expire_after: Option<LifetimeRule<K, V>>,
    pub(crate) expire_after_create: Option<LifetimeRule<K, V>>,
}

impl<K, V> Rules<K, V> {
    pub(crate) fn none() -> Self {
        Self { weigher: None, expire_after: None, expire_after_create: None }
    }

    pub(crate) fn has_lifetimes(&self) -> bool {
        self.expire_after.is_some() || self.expire_after_create.is_some()
    }

    #[inline]
    pub(super) fn weigh(&self, key: &K, value: &V) -> u32 {
        self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1))
    }

    /// `given` is what the write itself says. `own_limit` looks for the key's live entry.
    #[inline]
    pub(super) fn ttl(
        &self,
        key: &K,
        value: &V,
        given: Ttl,
        own_limit: impl FnOnce() -> Option<OwnLimit>,
    ) -> Ttl {
        let Ttl::Usual = given else { return given };
        if let Some(rule) = &self.expire_after_create {
            let ttl = match own_limit() {
                Some(OwnLimit(limit)) => limit.map(Ttl::Until),
                None => rule(key, value).map(|ttl| Ttl::Own(ttl.into())),
            };
            if let Some(ttl) = ttl {
                return ttl;
            }
        }
        let derived = self.expire_after.as_ref().and_then(|rule| rule(key, value));
        derived.map_or(Ttl::Usual, |ttl| Ttl::Derived(ttl.into()))
    }
}
