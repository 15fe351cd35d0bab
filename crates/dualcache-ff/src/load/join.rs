//! What a caller does after a miss: lead the key's load, or follow it.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::Ordering::Relaxed;

use cache_metrics::Cause;

use super::answer::Answer;
use super::ticket::{Followers, Ticket};
use crate::context::{self, LoadId};
use crate::expiry::Ttl;
use crate::flight::Flight;
use crate::hash::KeyHash;
use crate::session::Session;
use crate::shard::{Announcement, Audience, Chores, Kind, Outcome};
use crate::store::Access;
use crate::time::Time;

/// The key comes back where the caller may have to try again.
pub(super) enum Role<'a, K, V> {
    /// The value arrived in the meantime, or another caller is reloading it.
    Hit(V),
    Lead(Leader<'a, K, V>),
    Follow(Arc<Flight<Outcome<V>>>, LoadId, K),
    /// The listener has yet to hear that the key's last value expired.
    Early(K),
}

/// `owner` is given for the later keys of a batch. Unless `heeds`, the listener is not waited for.
#[inline(never)]
pub(super) fn join<'a, K: Eq, V: Clone>(
    session: Session<'a, K, V>,
    hash: KeyHash,
    key: K,
    owner: Option<LoadId>,
    heeds: bool,
) -> Role<'a, K, V> {
    let (expiry, short) = (&session.store().expiry, hash.short());
    loop {
        let now = expiry.now();
        let mut shard = session.lock(hash);
        let (found, load) =
            (shard.find(short, |it| *it == key), shard.claims().find(short, &key, Kind::Load));
        let live = found.map(|slot| shard.table().node(slot)).filter(|node| node.deadline() > now);
        let reload = live
            .map(|node| Reload { node: node.as_ptr().addr(), retry_at: expiry.next_reload(now) });
        if live.is_some_and(|node| load.is_some() || node.refresh() > now) {
            drop(shard);
            match session.read(hash, |it| *it == key, Access::Peek, |node| node.value().clone()) {
                Some(value) => return Role::Hit(value),
                None => continue,
            }
        }
        if let Some(load) = load {
            let (flight, owner) = shard.claims_mut().get(short, load).follow();
            return Role::Follow(flight, owner, key);
        }
        if session.upkeep.common().audience != Audience::Nobody && heeds && reload.is_none() {
            if let Some(slot) = found {
                shard.remove(slot, now, Cause::Expired);
                shard.tidy();
            }
            if shard.notices().owes_expiry(short) {
                shard.leave();
                return Role::Early(key);
            }
        }
        let ticket = Ticket::new(session, shard, hash, key, Kind::Load, owner);
        return Role::Lead(Leader { ticket, reload });
    }
}

/// Sees the notices of the key's expired values told. Returns false if the caller cannot wait.
pub(super) async fn hear_out<K, V>(session: Session<'_, K, V>, hash: KeyHash) -> bool {
    let upkeep = session.upkeep;
    while context::may_dispose(upkeep.address()) {
        let (flight, lane) = {
            let mut shard = session.lock(hash);
            if !shard.notices().owes_expiry(hash.short()) {
                return true;
            }
            if upkeep.listener.is_called_here()
                && let Some(notice) = Announcement::next(&mut shard, Some(hash.short()))
            {
                drop(shard);
                upkeep.tell(&notice);
                continue;
            }
            (shard.notices().progress(hash.short()), shard.lane_id(hash.short()))
        };
        upkeep.listener.wake();
        let Some((flight, _dependency)) = flight.zip(session.depend(lane)) else { break };
        flight.wait().await;
    }
    false
}

/// The one caller that runs its loader.
pub(super) struct Leader<'a, K, V> {
    ticket: Ticket<'a, K, V>,
    reload: Option<Reload>,
}

/// What a reload needs if its loader panics, when neither `Eq` nor the clock may run.
#[derive(Clone, Copy)]
struct Reload {
    /// The old value's address.
    node: usize,
    retry_at: Time,
}

impl<K, V> Leader<'_, K, V> {
    #[inline]
    pub(super) fn id(&self) -> LoadId {
        self.ticket.id
    }

    /// Counts a failed reload, and spares the source another for a while.
    fn put_off(&self, reload: Reload) {
        let (session, hash) = (self.ticket.session, self.ticket.hash.short());
        session.upkeep.failed_reloads.fetch_add(1, Relaxed);
        let shard = session.lock(self.ticket.hash);
        let slot = shard.table().find(hash, |node| node.as_ptr().addr() == reload.node);
        if let Some(slot) = slot.filter(|_| !self.ticket.is_superseded(&shard)) {
            shard.table().node(slot).put_off_refresh(reload.retry_at);
        }
    }
}

impl<K: Eq, V: Clone> Leader<'_, K, V> {
    /// Stores and shares what the loader gave, and returns the caller's own answer.
    #[inline]
    pub(super) fn finish<A: Answer<V>>(mut self, answer: A, chores: &mut Chores) -> A {
        let Some(Some(value)) = answer.value() else {
            return self.finish_without_value(answer, chores);
        };
        if let Some(followers) = self.store(value, chores) {
            followers.0.land(Some(Outcome::Found(value.clone())));
        }
        answer
    }

    /// Returns the followers that may have the value.
    #[inline(never)]
    fn store(&mut self, value: &V, chores: &mut Chores) -> Followers<V> {
        let (ticket, copy) = (&mut self.ticket, value.clone());
        let (session, hash) = (ticket.session, ticket.hash);
        // The usual case, in which nothing has happened to the key and its shard has room at once.
        if let Some(terms) = session.store().plain_terms(hash)
            && session.upkeep.common().audience != Audience::Headless
        {
            let mut shard = session.lock(hash);
            shard.prefetch();
            if shard.claims().is_undisturbed(hash.short(), ticket.id) {
                let found = ticket.find(&shard);
                if session.store().has_room(&terms, &mut shard, found) {
                    let (key, followers) = ticket.end_in(&mut shard);
                    shard.put(found, &terms.traits, key, copy, terms.now);
                    *chores |= shard.unlock();
                    return followers;
                }
            }
        }
        self.store_slowly(value, copy, chores)
    }

    #[inline(never)]
    fn store_slowly(&mut self, value: &V, copy: V, chores: &mut Chores) -> Followers<V> {
        let (upkeep, ticket) = (self.ticket.session.upkeep, &mut self.ticket);
        let (store, hash, id) = (&upkeep.store, ticket.hash.short(), ticket.id);
        let mut terms = ticket.terms(value, Ttl::Usual);
        if self.reload.is_none() {
            if terms.traits.weight > 1 {
                *chores |= store.appraise(&mut terms);
            } else if upkeep.common().audience == Audience::Headless {
                // With no daemon, the listener hears of a victim before its successor is served.
                upkeep.catch_up(store.trim(1));
            }
        }
        loop {
            let mut judges = Vec::new();
            let reservation = store.reserve(&terms, &mut |shard| {
                let claims = shard.claims();
                let claim = claims.peek(hash, id);
                if !claim.judges.is_empty() {
                    judges = core::mem::take(&mut shard.claims_mut().get(hash, id).judges);
                    return None;
                }
                // A locked compute has not seen this value, and is about to write its own.
                let is_locked =
                    claims.len() > 1 && claims.find(hash, claim.key(), Kind::Lock(None)).is_some();
                (!claim.is_superseded && !is_locked)
                    .then(|| shard.find(hash, |key| key == claim.key()))
            });
            match reservation {
                Ok(mut reservation) => {
                    let (key, followers) = ticket.end_in(&mut reservation.shard);
                    *chores |= reservation.commit(&terms, key, copy);
                    return followers;
                }
                Err(left) => *chores |= left,
            }
            // Some followers may have come after a judge did, and must not get what it rejects.
            let key = ticket.key();
            let is_outdated = judges.iter().any(|is_outdated| is_outdated(&key, value));
            drop(key);
            if is_outdated || judges.is_empty() {
                let (_, followers, is_unjudged) = ticket.end();
                return followers.filter(|_| !is_outdated && !is_unjudged);
            }
        }
    }

    #[cold]
    fn finish_without_value<A: Answer<V>>(mut self, answer: A, chores: &mut Chores) -> A {
        let (session, hash) = (self.ticket.session, self.ticket.hash);
        let (has_failed, reload) = (answer.value().is_none(), self.reload.take());
        if let Some(reload) = reload {
            let expiry = &session.store().expiry;
            let now = expiry.now();
            if has_failed {
                self.put_off(Reload { retry_at: expiry.next_reload(now), ..reload });
            } else {
                let mut shard = session.lock(hash);
                if let Some(slot) =
                    self.ticket.find(&shard).filter(|_| !self.ticket.is_superseded(&shard))
                {
                    shard.remove(slot, now, Cause::Explicit);
                    shard.tidy();
                }
                *chores |= shard.unlock();
            }
        }
        let (key, followers, _) = self.ticket.end();
        if let Some(followers) = followers {
            followers.0.land(answer.lack());
        }
        let old = || session.read(hash, |it| *it == key, Access::Peek, |node| node.value().clone());
        (reload.is_some() && has_failed).then(old).flatten().map_or(answer, A::found)
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if let Some(reload) = self.reload
            && self.ticket.is_open()
            && context::is_panicking()
        {
            self.put_off(reload);
        }
    }
}
