//! The duty to end a claim, and the way from a claim to a write.

use crate::entry::hash::KeyHash;
use crate::entry::node::{NodeId, NodeMeta};
use crate::ops::Session;
use crate::shard::{Claim, ClaimRef, Kind, ShardGuard};
use crate::store::{Lookup, Priority, Reservation};
use crate::sync::context::LoadId;
use crate::table::Slot;

/// Dropping it ends the claim with no outcome, and takes the shard's lock to do so.
pub(super) struct ClaimGuard<'a, K, V> {
    pub(super) session: Session<'a, K, V>,
    pub(super) hash: KeyHash,
    /// Its owner's name in the graph of who waits for whom.
    pub(super) id: LoadId,
    /// `None` once it has ended.
    claim: Option<ClaimRef<K>>,
}

impl<'a, K, V> ClaimGuard<'a, K, V> {
    /// Claims `key`, and unlocks.
    #[inline(always)]
    pub(super) fn begin(
        session: Session<'a, K, V>,
        mut shard: ShardGuard<'a, K, V>,
        hash: KeyHash,
        key: K,
        kind: Kind,
        seen: Option<NodeId>,
        owner: Option<LoadId>,
    ) -> Self {
        let (claim, id) = shard.claims_mut().begin(hash.short(), key, kind, seen, owner);
        Self { session, hash, id, claim: Some(claim) }
    }

    pub(super) fn is_open(&self) -> bool {
        self.claim.is_some()
    }

    fn claim_ref(&self) -> &ClaimRef<K> {
        self.claim.as_ref().expect("the claim is open")
    }

    pub(super) fn key(&self) -> &K {
        // SAFETY: the session borrows the claim's cache.
        unsafe { self.claim_ref().key() }
    }

    pub(super) fn lock(&self) -> ShardGuard<'a, K, V> {
        self.session.lock(self.hash)
    }

    #[inline]
    pub(super) fn get<'s>(&self, shard: &'s mut ShardGuard<'_, K, V>) -> &'s mut Claim<K, V> {
        shard.claims_mut().get(self.hash.short(), self.claim_ref())
    }

    /// The caller drops both parts outside the lock.
    #[inline(always)]
    pub(super) fn end_in(&mut self, shard: &mut ShardGuard<'_, K, V>) -> (K, Claim<K, V>) {
        let claim = self.claim.take().expect("the claim is open");
        shard.claims_mut().end(self.hash.short(), claim)
    }

    #[inline(never)]
    pub(super) fn end(&mut self) -> (K, Claim<K, V>) {
        self.end_in(&mut self.lock())
    }
}

impl<'a, K: Eq, V> ClaimGuard<'a, K, V> {
    #[inline(always)]
    pub(super) fn find(&self, shard: &ShardGuard<'_, K, V>) -> Option<Slot> {
        let key = self.key();
        shard.find(self.hash.short(), |other| other == key)
    }

    /// Notes a write by this claim's owner.
    pub(super) fn supersede_others(&self, shard: &mut ShardGuard<'_, K, V>) {
        let is_key = |other: &K| other == self.key();
        shard.claims_mut().supersede(self.hash.short(), is_key, Some(self.claim_ref()));
    }

    /// The store's `reserve`, for a value that no write has superseded and every judge has passed.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        meta: &NodeMeta,
        value: &V,
        priority: Priority,
        locate: impl Fn(&mut ShardGuard<'_, K, V>) -> Lookup,
    ) -> Option<Reservation<'a, K, V>> {
        loop {
            let reservation = self.session.store().reserve(
                meta,
                priority,
                #[inline(always)]
                |shard| {
                    let claim = self.get(shard);
                    if claim.is_superseded || !claim.judges.is_empty() {
                        return Lookup::Cancelled;
                    }
                    locate(shard)
                },
            );
            if reservation.is_some() || !self.passes_judges(value) {
                return reservation;
            }
        }
    }

    /// After a write has been cancelled. False unless there are judges, and they all pass `value`.
    #[cold]
    fn passes_judges(&self, value: &V) -> bool {
        let judges = core::mem::take(&mut self.get(&mut self.lock()).judges);
        if judges.iter().any(|is_outdated| is_outdated(self.key(), value)) {
            self.get(&mut self.lock()).is_outdated = true;
            return false;
        }
        !judges.is_empty()
    }
}

impl<K, V> Drop for ClaimGuard<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.is_open() {
            self.end();
        }
    }
}
