//! The one caller that runs its loader for a key.

use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::Cause;

use super::answer::Answer;
use super::claim::ClaimGuard;
use crate::entry::expiry::Ttl;
use crate::entry::node::NodeId;
use crate::entry::time::Time;
use crate::maintenance::assist::assist;
use crate::shard::{Delivery, Kind, Outcome};
use crate::store::{Access, Lookup, Priority};
use crate::sync::context::{self, LoadId};

pub(super) struct Leader<'a, K, V> {
    claim: ClaimGuard<'a, K, V>,
    reload: Option<Reload>,
    /// Whether the key had no entry, which it cannot get without superseding the claim.
    is_vacant: bool,
}

/// What a reload needs if its loader panics, when neither `Eq` nor the clock may run.
#[derive(Clone, Copy)]
pub(super) struct Reload {
    /// The old value's.
    pub(super) node: NodeId,
    pub(super) retry_at: Time,
}

impl<'a, K, V> Leader<'a, K, V> {
    pub(super) fn new(claim: ClaimGuard<'a, K, V>, reload: Option<Reload>) -> Self {
        Self { claim, reload, is_vacant: false }
    }

    pub(super) fn of_vacant_key(claim: ClaimGuard<'a, K, V>) -> Self {
        Self { claim, reload: None, is_vacant: true }
    }

    pub(super) fn id(&self) -> LoadId {
        self.claim.id
    }

    /// Ends the claim of a loader that has not run.
    pub(super) fn resign(mut self) {
        self.reload = None;
    }

    /// Counts a reload that has come to nothing, and spares the source another for a while.
    #[cold]
    fn put_off(&self, reload: Reload) {
        let session = self.claim.session;
        session.inner.counts.failed_reloads.fetch_add(1, Relaxed);
        let expiry = &session.store().expiry;
        let retry_at = if context::is_panicking() {
            reload.retry_at
        } else {
            expiry.next_reload(expiry.now())
        };
        let mut shard = self.claim.lock();
        if !self.claim.get(&mut shard).is_superseded
            && let Some(slot) = shard.find_node(self.claim.hash.short(), reload.node)
        {
            shard.table().node(slot).put_off_refresh(retry_at);
        }
    }
}

impl<K: Eq, V: Clone> Leader<'_, K, V> {
    /// Stores and shares what the loader gave, and returns the caller's own answer.
    #[inline(always)]
    pub(super) fn finish<A: Answer<V>>(&mut self, answer: A) -> A {
        match answer.value() {
            Some(value) => {
                self.store(value);
                answer
            }
            None => self.finish_without_value(answer),
        }
    }

    #[inline(never)]
    fn store(&mut self, value: &V) {
        let claim = &mut self.claim;
        let session = claim.session;
        let hash = claim.hash;
        let is_vacant = self.is_vacant;
        let copy = value.clone();
        let meta = session.meta(hash, claim.key(), value, Ttl::Usual);
        let priority = if self.reload.is_some() { Priority::Required } else { Priority::Optional };
        if session.inner.shared().delivery == Delivery::Headless && self.reload.is_none() {
            // With no daemon, the listener hears of a victim before its successor is served.
            session.store().trim(1, 1, || assist(session.inner, session.caller));
        }

        let reservation = claim.reserve(
            &meta,
            value,
            priority,
            #[inline(always)]
            |shard| {
                // A locked compute has not seen this value, and is about to write its own.
                let claims = shard.claims_mut();
                if claims.len() > 1 && claims.find(hash.short(), claim.key(), Kind::Lock).is_some()
                {
                    return Lookup::Cancelled;
                }
                if is_vacant { Lookup::Vacant } else { claim.find(shard).into() }
            },
        );
        match reservation {
            Some(mut reservation) => {
                let (key, ended) = claim.end_in(&mut reservation.shard);
                let garbage = session.commit(reservation, &meta, key, copy);
                if let Some(followers) = ended.followers {
                    followers.land(Some(Outcome::Found(value.clone())));
                }
                garbage.dispose();
            }
            None => {
                let (_key, ended) = claim.end();
                // Some followers may have come after a judge did, and must not get what it rejects.
                let is_shared = !ended.is_outdated && ended.judges.is_empty();
                if let Some(followers) = ended.followers.filter(|_| is_shared) {
                    followers.land(Some(Outcome::Found(copy)));
                }
            }
        }
    }

    #[cold]
    fn finish_without_value<A: Answer<V>>(&mut self, answer: A) -> A {
        let session = self.claim.session;
        let hash = self.claim.hash;
        let reload = self.reload.take();
        match reload {
            Some(reload) if answer.has_failed() => self.put_off(reload),
            Some(_) => self.remove_old_value(),
            None => {}
        }

        let (key, ended) = self.claim.end();
        // No judge can pass a lack, and a follower that came after one must not be told of it.
        if let Some(followers) = ended.followers.filter(|_| ended.judges.is_empty())
            && let Some(lack) = answer.lack()
        {
            followers.land(Some(lack));
        }
        if reload.is_none() || !answer.has_failed() {
            return answer;
        }
        let old = session.read(hash, |it| *it == key, Access::Peek, |node| node.value().clone());
        old.map_or(answer, A::found)
    }

    fn remove_old_value(&self) {
        let session = self.claim.session;
        let now = session.store().expiry.now();
        let mut shard = self.claim.lock();
        if !self.claim.get(&mut shard).is_superseded
            && let Some(slot) = self.claim.find(&shard)
        {
            session.commit_removal(shard, slot, now, Cause::Explicit).dispose();
        }
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    /// A reload that has panicked or been cancelled backs off like one that has failed.
    #[inline]
    fn drop(&mut self) {
        if let Some(reload) = self.reload
            && self.claim.is_open()
        {
            self.put_off(reload);
        }
    }
}
