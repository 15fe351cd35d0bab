//! Reads and writes of single keys. It runs no listener and no destructor, and never waits for a
//! reader: a write leaves such work pending.

mod admission;
mod evictor;
mod read;
mod rules;

use cache_metrics::Cause;

use self::admission::{Admission, Cost};
use self::evictor::{Balance, Evictor};
pub(crate) use self::read::Access;
use self::rules::OwnLimit;
pub(crate) use self::rules::Rules;
use crate::entry::expiry::{Expiry, Ttl};
use crate::entry::hash::KeyHash;
use crate::entry::node::{NodeMeta, NodeRef};
use crate::entry::time::{Lifetime, Time};
use crate::reclaim::Readers;
use crate::shard::{Caller, Local, ShardGuard, Shards};
use crate::sync::Mutex;
use crate::table::Slot;

/// What a write finds each time that it takes its shard's lock.
pub(crate) enum Lookup {
    Found(Slot),
    Vacant,
    /// The write is not to be made.
    Cancelled,
}

impl From<Option<Slot>> for Lookup {
    #[inline]
    fn from(slot: Option<Slot>) -> Self {
        slot.map_or(Self::Vacant, Self::Found)
    }
}

/// How much a write may evict.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Priority {
    /// Whatever it takes.
    Required,
    /// Not many entries that are worth more than the value.
    Optional,
}

/// A write that holds its shard and its room, and can no longer fail.
pub(crate) struct Reservation<'a, K, V> {
    pub(crate) shard: ShardGuard<'a, K, V>,
    /// The key's, if it has one.
    pub(crate) slot: Option<Slot>,
    /// Why the new entry cannot be kept, so that the write only removes the old one.
    pub(crate) rejection: Option<Cause>,
}

pub(crate) struct Store<K, V> {
    pub(crate) shards: Shards<K, V>,
    pub(crate) expiry: Expiry,
    rules: Rules<K, V>,
    has_no_rules: bool,
    balance: Balance,
    admission: Mutex<Admission>,
}

impl<K, V> Store<K, V> {
    pub(crate) fn new(shards: Shards<K, V>, expiry: Expiry, rules: Rules<K, V>) -> Self {
        let has_no_rules = rules.weigher.is_none() && !rules.has_lifetimes();
        Self {
            shards,
            expiry,
            rules,
            has_no_rules,
            balance: Balance::default(),
            admission: Mutex::default(),
        }
    }

    pub(crate) fn readers(&self) -> &Readers<Local> {
        &self.shards.shared.epochs.readers
    }

    /// Finds the key's live node and shows it to `f`, inside a read.
    #[inline(always)]
    pub(crate) fn read<R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        access: Access,
        f: impl FnOnce(NodeRef<'_, K, V>) -> R,
    ) -> Option<R> {
        read::read(&self.shards.shared, &self.expiry, caller, hash, is_key, access, f)
    }

    /// Whether every entry with the usual time to live weighs 1 and has no deadline.
    pub(crate) fn is_uniform(&self) -> bool {
        self.has_no_rules && !self.expiry.is_in_use()
    }

    /// Asks the user's weigher and clock about a write.
    #[inline(always)]
    pub(crate) fn meta(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        key: &K,
        value: &V,
        ttl: Ttl,
    ) -> NodeMeta
    where
        K: Eq,
    {
        let weight = self.rules.weigh(key, value);
        if matches!(ttl, Ttl::Usual) && !self.expiry.is_in_use() && !self.rules.has_lifetimes() {
            return NodeMeta::new(hash, weight, Time::START, Lifetime::ENDLESS);
        }
        let own_limit = || self.own_limit(caller, hash, key);
        let (now, lifetime) = self.expiry.begin(self.rules.ttl(key, value, ttl, own_limit));
        NodeMeta::new(hash, weight, now, lifetime)
    }

    /// `None` if the key has no live entry.
    #[inline(never)]
    fn own_limit(&self, caller: Caller<'_>, hash: KeyHash, key: &K) -> Option<OwnLimit>
    where
        K: Eq,
    {
        self.read(caller, hash, |other| other == key, Access::Peek, |old| OwnLimit(old.own_limit()))
    }

    /// Locks the key's shard with room for the write, evicting first if there is none. `None` if
    /// `locate` has cancelled it.
    #[inline(always)]
    pub(crate) fn reserve(
        &self,
        meta: &NodeMeta,
        priority: Priority,
        mut locate: impl FnMut(&mut ShardGuard<'_, K, V>) -> Lookup,
    ) -> Option<Reservation<'_, K, V>> {
        self.shards.prefetch(meta.hash);
        let mut shard = self.shards.lock(meta.hash);
        let slot = match locate(&mut shard) {
            Lookup::Found(slot) => Some(slot),
            Lookup::Vacant => None,
            Lookup::Cancelled => return None,
        };
        if !meta.is_expired() && shard.make_room(slot, meta) {
            return Some(Reservation { shard, slot, rejection: None });
        }
        drop(shard);
        // Copies, so that the common case can keep the originals in registers.
        self.reserve_among_shards(&{ *meta }, priority, &mut { locate })
    }

    /// [`reserve`](Self::reserve), for a write that its own shard has not made room for.
    #[cold]
    fn reserve_among_shards(
        &self,
        meta: &NodeMeta,
        priority: Priority,
        locate: &mut dyn FnMut(&mut ShardGuard<'_, K, V>) -> Lookup,
    ) -> Option<Reservation<'_, K, V>> {
        let shared = &self.shards.shared;
        let is_wanted = priority == Priority::Required || self.is_worth_its_victims(meta);
        let mut evictor = Evictor::new(&self.shards, &self.balance, meta.now);
        loop {
            let mut shard = self.shards.lock(meta.hash);
            let slot = match locate(&mut shard) {
                Lookup::Found(slot) => Some(slot),
                Lookup::Vacant => None,
                Lookup::Cancelled => return None,
            };
            let rejection = self.rejection(meta, &shard, slot);
            let is_for_pins =
                rejection == Some(Cause::Size) && meta.weight() <= shared.budget.capacity();
            if is_for_pins && shared.may_have_expired(meta.now) {
                drop(shard);
                evictor.expire(0, u64::MAX);
                continue;
            }
            let rejection = rejection.or((!is_wanted).then_some(Cause::Size));
            if rejection.is_some() || evictor.make_room(&mut shard, slot, meta) {
                return Some(Reservation { shard, slot, rejection });
            }

            let old = slot.map(|slot| shard.table().node(slot));
            let need = meta.weight() - old.map_or(0, NodeRef::weight);
            let keep = old.map(NodeRef::id);
            drop(shard);
            evictor.find_room(self.shards.number(meta.hash), need, keep);
        }
    }

    /// Why the entry cannot be kept, whatever is evicted for it.
    pub(crate) fn rejection(
        &self,
        meta: &NodeMeta,
        shard: &ShardGuard<'_, K, V>,
        slot: Option<Slot>,
    ) -> Option<Cause> {
        if meta.is_expired() {
            return Some(Cause::Expired);
        }
        let budget = &self.shards.shared.budget;
        let fits = match slot.map(|slot| shard.table().node(slot)) {
            Some(old) if meta.weight() <= old.weight() => true,
            Some(old) if old.is_pinned() => meta.weight() <= budget.unpinned(old.weight()),
            Some(_) => meta.weight() <= budget.unpinned(0),
            None => meta.weight() <= budget.unpinned(0) && !shard.table().is_at_limit(),
        };
        (!fits).then_some(Cause::Size)
    }

    /// False for a new key whose value would evict many entries that are worth more.
    pub(crate) fn is_worth_its_victims(&self, meta: &NodeMeta) -> bool {
        let shared = &self.shards.shared;
        let weight = meta.weight();
        if weight == 1 || weight > shared.budget.unpinned(0) || shared.budget.excess(weight) == 0 {
            return true;
        }
        if shared.may_have_expired(meta.now) {
            let mut evictor = Evictor::new(&self.shards, &self.balance, meta.now);
            evictor.expire(self.shards.number(meta.hash), weight);
        }
        let cost = Cost::of(&self.shards, weight);
        cost.is_none_or(|cost| self.admission.lock().admits(meta.hash.short(), &cost))
    }

    /// Evicts until `more` weight would fit, only pinned entries are left, or `most` weight has
    /// gone. It calls `between` after each batch, under no lock.
    pub(crate) fn trim(&self, more: u64, most: u64, between: impl FnMut()) {
        if self.shards.shared.budget.excess(more) > 0 {
            Evictor::new(&self.shards, &self.balance, self.expiry.now()).trim(more, most, between);
        }
    }
}
