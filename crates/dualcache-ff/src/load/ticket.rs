//! The duty to end a claim.

use alloc::sync::Arc;

use crate::context::LoadId;
use crate::expiry::Ttl;
use crate::flight::Landing;
use crate::hash::KeyHash;
use crate::session::Session;
use crate::shard::{Kind, Outcome, Shard};
use crate::store::Terms;
use crate::table::Slot;

/// Those who wait for a claim. Dropping it has them try again.
pub(super) type Followers<V> = Option<Landing<Outcome<V>>>;

/// Dropping it ends the claim with no outcome, and takes the shard's lock to do so.
pub(super) struct Ticket<'a, K, V> {
    pub(super) session: Session<'a, K, V>,
    pub(super) hash: KeyHash,
    pub(super) id: LoadId,
    is_open: bool,
}

impl<'a, K, V> Ticket<'a, K, V> {
    /// Claims `key`, and unlocks.
    #[inline(always)]
    pub(super) fn new(
        session: Session<'a, K, V>,
        mut shard: Shard<'a, K, V>,
        hash: KeyHash,
        key: K,
        kind: Kind,
        owner: Option<LoadId>,
    ) -> Self {
        let id = shard.claims_mut().begin(hash.short(), key, kind, owner);
        Self { session, hash, id, is_open: true }
    }

    pub(super) fn key(&self) -> Arc<K> {
        self.session.lock(self.hash).claims_mut().share_key(self.hash.short(), self.id)
    }

    #[inline(always)]
    pub(super) fn terms(&self, value: &V, ttl: Ttl) -> Terms {
        let store = self.session.store();
        if store.has_rules() {
            store.terms(self.hash, &self.key(), value, ttl)
        } else {
            store.terms_by_weight(self.hash, 1, ttl)
        }
    }

    #[inline(always)]
    pub(super) fn is_superseded(&self, shard: &Shard<'_, K, V>) -> bool {
        shard.claims().peek(self.hash.short(), self.id).is_superseded
    }

    #[inline(always)]
    pub(super) fn find(&self, shard: &Shard<'_, K, V>) -> Option<Slot>
    where
        K: Eq,
    {
        shard.find(self.hash.short(), |key| {
            key == shard.claims().peek(self.hash.short(), self.id).key()
        })
    }

    /// The caller drops both parts outside the lock.
    #[inline(always)]
    pub(super) fn end_in(&mut self, shard: &mut Shard<'_, K, V>) -> (K, Followers<V>) {
        self.is_open = false;
        shard.claims_mut().end(self.hash.short(), self.id).into_parts()
    }

    /// Also says whether the claim had judges that have not seen the value.
    pub(super) fn end(&mut self) -> (K, Followers<V>, bool) {
        self.is_open = false;
        let claim = self.session.lock(self.hash).claims_mut().end(self.hash.short(), self.id);
        let is_unjudged = !claim.judges.is_empty();
        let (key, followers) = claim.into_parts();
        (key, followers, is_unjudged)
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_open
    }
}

impl<K, V> Drop for Ticket<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.is_open {
            self.end();
        }
    }
}
