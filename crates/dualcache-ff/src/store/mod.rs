//! Reads and writes of single keys. It runs no listener and no destructor, and never waits for a
//! reader: a write returns the [`Chores`] that it has left.

mod gate;
mod room;

use alloc::boxed::Box;
use core::time::Duration;

use cache_metrics::Cause;

use self::gate::{Cost, Gate};
use self::room::{Balance, Room, take_turn};
use crate::expiry::{Expiry, Ttl};
use crate::hash::KeyHash;
use crate::node::{NodeRef, Traits};
use crate::reclaim::{Caller, Reader, Readers};
use crate::shard::{Chores, Shard, Shards};
use crate::sync::Mutex;
use crate::table::{Glance, Slot};
use crate::time::{Lifetime, Time};

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u32 + Send + Sync>;
pub(crate) type ExpireAfter<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;

/// What a lookup counts as.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// A hit or a miss, which also restarts the entry's idle time.
    Use,
    /// Nothing.
    Peek,
}

/// What the user's weigher and clock say of a write. They run before any lock is taken.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) hash: KeyHash,
    pub(crate) traits: Traits,
    pub(crate) now: Time,
    /// Whether the value is not worth the entries that it would evict.
    pub(crate) is_unwanted: bool,
}

/// A write that holds its shard and its room, and can no longer fail.
pub(crate) struct Reservation<'a, K, V> {
    pub(crate) shard: Shard<'a, K, V>,
    found: Option<Slot>,
    /// Why the new entry cannot be kept, so that the write only removes the old one.
    pub(crate) rejection: Option<Cause>,
    chores: Chores,
}

impl<K, V> Reservation<'_, K, V> {
    /// Publishes the value, and unlocks.
    #[inline(never)]
    pub(crate) fn commit(self, terms: &Terms, key: K, value: V) -> Chores {
        let Self { mut shard, found, rejection, mut chores } = self;
        if let Some(cause) = rejection {
            found.inspect(|&slot| shard.remove(slot, terms.now, Cause::Replaced));
            shard.reject(&terms.traits, key, value, cause);
            shard.tidy();
        } else {
            shard.put(found, &terms.traits, key, value, terms.now);
        }
        chores |= shard.unlock();
        chores
    }
}

pub(crate) struct Store<K, V> {
    pub(crate) shards: Shards<K, V>,
    pub(crate) expiry: Expiry,
    weigher: Option<Weigher<K, V>>,
    expire_after: Option<ExpireAfter<K, V>>,
    balance: Balance,
    gate: Box<Mutex<Gate>>,
}

impl<K, V> Store<K, V> {
    pub(crate) fn new(
        shards: Shards<K, V>,
        expiry: Expiry,
        weigher: Option<Weigher<K, V>>,
        expire_after: Option<ExpireAfter<K, V>>,
    ) -> Self {
        let balance = Balance::new(shards.len());
        Self { shards, expiry, weigher, expire_after, balance, gate: Box::default() }
    }

    #[inline(always)]
    pub(crate) fn readers(&self) -> &Readers {
        &self.shards.common.epochs.readers
    }

    /// Checks in, finds the key's live node, shows it to `f`, and checks out.
    #[inline(always)]
    pub(crate) fn read<R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        access: Access,
        f: impl FnOnce(NodeRef<'_, K, V>) -> R,
    ) -> Option<R> {
        if let Some(reader) = self.readers().of(caller)
            && let Some(pin) = self.readers().pin_directly(reader)
        {
            match self.shards.common.glance(&pin, hash) {
                Glance::Candidate(node) if is_key(node.key()) => {
                    return self.serve(reader, Some(node), access).map(f);
                }
                Glance::Absent => return self.serve(reader, None, access).map(f),
                _ => {}
            }
        }
        core::hint::cold_path();
        self.read_thoroughly(caller, hash, is_key, access, f)
    }

    /// Any read, from the start. It stays out of line, because the fewer instructions the common read
    /// has, the more of them the processor can have waiting for memory at once.
    #[inline(never)]
    fn read_thoroughly<R>(
        &self,
        caller: Caller<'_>,
        hash: KeyHash,
        is_key: impl Fn(&K) -> bool,
        access: Access,
        f: impl FnOnce(NodeRef<'_, K, V>) -> R,
    ) -> Option<R> {
        self.readers().with(caller, |reader| {
            let (pin, common) = (self.readers().pin(reader), &self.shards.common);
            let wanted = |node: NodeRef<'_, K, V>| is_key(node.key());
            let hot = common.find_in_tiers(&pin, hash, wanted);
            let found = hot.map(|hot| hot.1).or_else(|| Some(common.find(&pin, hash, wanted)?.1));
            let node = self.serve(reader, found, access)?;
            if let (Some(tiers), Access::Use) = (&common.tiers, access) {
                hot.inspect(|&(tier, _)| reader.tier_hits[tier].increment());
                match reader.batch.add(reader.hits.get(), hash) {
                    Some(votes) if tiers.send(&votes) => common.signal.raise(),
                    Some(votes) => reader.dropped_hits.add(votes.len() as u64),
                    None => {}
                }
            }
            Some(f(node))
        })
    }

    #[inline(always)]
    fn serve<'a>(
        &self,
        reader: &Reader,
        found: Option<NodeRef<'a, K, V>>,
        access: Access,
    ) -> Option<NodeRef<'a, K, V>> {
        if access == Access::Peek {
            return found.filter(|&node| self.expiry.is_live(node, false));
        }
        match found {
            Some(node)
                if node.hit(
                    |deadline| self.expiry.is_far_from(deadline),
                    || self.expiry.is_live_exactly(node, true),
                ) =>
            {
                reader.hits.increment();
                Some(node)
            }
            _ => {
                reader.misses.increment();
                None
            }
        }
    }

    /// The terms of any write with the usual time to live, if they are the same for all: no weight and
    /// no deadline. A caller that inlines the write for these drops most of its branches.
    #[inline(always)]
    pub(crate) fn plain_terms(&self, hash: KeyHash) -> Option<Terms> {
        let traits = Traits::new(hash.short(), 1, Lifetime::ENDLESS);
        let is_plain = !self.has_rules() && !self.expiry.is_in_use();
        is_plain.then_some(Terms { hash, traits, now: Time::START, is_unwanted: false })
    }

    /// The usual write, which finds its room at once: an overwrite, or a new key that finds room or
    /// takes a turn, with no weigher. `found` is the key's slot.
    #[inline(always)]
    pub(crate) fn has_room(
        &self,
        terms: &Terms,
        shard: &mut Shard<'_, K, V>,
        found: Option<Slot>,
    ) -> bool {
        terms.traits.deadline() > terms.now
            && self.weigher.is_none()
            && (found.is_some() || take_turn(&self.shards, shard, terms.now))
    }

    /// Whether [`terms`](Self::terms) shows the key to user code.
    #[inline]
    pub(crate) fn has_rules(&self) -> bool {
        self.weigher.is_some() || self.expire_after.is_some()
    }

    #[inline(always)]
    pub(crate) fn terms(&self, hash: KeyHash, key: &K, value: &V, mut ttl: Ttl) -> Terms {
        let weight = self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1));
        if let (Ttl::Usual, Some(expire_after)) = (ttl, &self.expire_after) {
            ttl = expire_after(key, value).map_or(Ttl::Usual, Ttl::Derived);
        }
        self.terms_by_weight(hash, weight, ttl)
    }

    #[inline(always)]
    pub(crate) fn terms_by_weight(&self, hash: KeyHash, weight: u32, ttl: Ttl) -> Terms {
        let (now, traits) = match self.expiry.begin(ttl) {
            Some((now, lifetime)) => (now, Traits::new(hash.short(), weight, lifetime)),
            None => (Time::START, Traits::new(hash.short(), weight, Lifetime::ENDLESS)),
        };
        Terms { hash, traits, now, is_unwanted: false }
    }

    /// Marks a new key's value as unwanted if it would evict many entries that are worth more.
    pub(crate) fn appraise(&self, terms: &mut Terms) -> Chores {
        let (weight, mut room) = (terms.traits.weight.into(), Room::new(&self.shards));
        let common = &self.shards.common;
        if weight > 1 && weight <= common.budget.unpinned(0) && common.budget.excess(weight) > 0 {
            if common.may_have_expired(terms.now) {
                room.expire(self.shards.number(terms.hash), weight, terms.now);
            }
            let cost = Cost::of(&self.shards, weight);
            terms.is_unwanted =
                cost.is_some_and(|cost| !self.gate.lock().admits(terms.hash.short(), &cost));
        }
        room.chores
    }

    /// Locks the key's shard with room for the write, evicting first if there is none.
    ///
    /// `locate` gives the key's slot each time that the lock is taken, or calls the write off.
    #[inline(never)]
    #[allow(clippy::type_complexity, reason = "an alias would hide the closure's signature")]
    pub(crate) fn reserve(
        &self,
        terms: &Terms,
        locate: &mut dyn FnMut(&mut Shard<'_, K, V>) -> Option<Option<Slot>>,
    ) -> Result<Reservation<'_, K, V>, Chores> {
        let (mut room, weight) = (Room::new(&self.shards), u64::from(terms.traits.weight));
        loop {
            let mut shard = self.shards.lock(terms.hash);
            let Some(found) = locate(&mut shard) else {
                return Err(room.chores);
            };
            let rejection = self.rejection(terms, &shard, found);
            let taken = match rejection {
                // Pins that have expired may be what leaves no room.
                Some(Cause::Size) if self.shards.common.may_have_expired(terms.now) => {
                    room.chores |= shard.unlock();
                    room.expire(0, u64::MAX, terms.now);
                    continue;
                }
                Some(_) => Ok(()),
                None => room.take(&mut shard, found, weight, terms.now),
            };
            let Err(shortage) = taken else {
                return Ok(Reservation { shard, found, rejection, chores: room.chores });
            };
            let more = weight - found.map_or(0, |slot| shard.table().node(slot).weight());
            room.chores |= shard.unlock();
            room.borrow(&self.balance, self.shards.number(terms.hash), shortage, more, terms.now);
        }
    }

    #[inline(always)]
    pub(crate) fn rejection(
        &self,
        terms: &Terms,
        shard: &Shard<'_, K, V>,
        found: Option<Slot>,
    ) -> Option<Cause> {
        if terms.traits.deadline() <= terms.now {
            return Some(Cause::Expired);
        }
        let weight = u64::from(terms.traits.weight);
        let fits = match found.map(|slot| shard.table().node(slot)) {
            Some(old) if weight <= old.weight() => true,
            Some(old) if old.is_pinned() => {
                weight <= self.shards.common.budget.unpinned(old.weight())
            }
            Some(_) => weight <= self.shards.common.budget.unpinned(0),
            None => weight <= self.shards.common.budget.unpinned(0) && !shard.table().is_at_limit(),
        };
        (!fits || terms.is_unwanted).then_some(Cause::Size)
    }

    /// Evicts until `more` weight would fit, or only pinned entries are left.
    pub(crate) fn trim(&self, more: u64) -> Chores {
        let mut room = Room::new(&self.shards);
        if self.shards.common.budget.excess(more) > 0 {
            let (now, _alone) = (self.expiry.now(), self.balance.trimming.lock());
            room.trim(more, now);
        }
        room.chores
    }
}
