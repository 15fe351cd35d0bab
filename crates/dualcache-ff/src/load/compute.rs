//! Updates that depend on the key's present value.

use core::future::poll_fn;
use core::num::NonZero;
use core::time::Duration;

use cache_metrics::Cause;

use super::ticket::Ticket;
use crate::context;
use crate::expiry::Ttl;
use crate::hash::KeyHash;
use crate::node::NodeRef;
use crate::session::Session;
use crate::shard::{Chores, Held, Kind, Seen, Shard};
use crate::table::Slot;
use crate::time::Time;

/// What `compute` should do with its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compute<V> {
    /// Leave it as it is.
    Keep,
    /// Give it this value, as `insert` would. An entry that has been given a time to live of its own
    /// keeps that deadline.
    Insert(V),
    /// Remove it.
    Remove,
    /// Give it this value and this time to live, as `insert_with_ttl` would.
    InsertWithTtl(V, Duration),
}

/// What `compute_locked` did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Computed<V> {
    /// The key had no value, and has none.
    Absent,
    /// It kept this value.
    Unchanged(V),
    /// It had no value, and was given this one.
    Inserted(V),
    /// Its value was replaced with this one.
    Replaced(V),
    /// This value was removed, perhaps for one that could not be kept.
    Removed(V),
    /// A call that takes no lock, such as `insert` or `remove`, changed the key while the closure
    /// ran. That change stands, and the closure's result was discarded.
    Superseded,
    /// The closure did not run, because the holder of the key's lock is waiting for this caller.
    WouldDeadlock,
}

impl<V> Compute<V> {
    fn value(&self) -> Option<&V> {
        match self {
            Self::Insert(value) | Self::InsertWithTtl(value, _) => Some(value),
            Self::Keep | Self::Remove => None,
        }
    }
}

/// A claim on a key, and the entry that it had then.
struct Update<'a, K, V> {
    ticket: Ticket<'a, K, V>,
    seen: Option<Held<'a, K, V>>,
    is_live: bool,
}

impl<'a, K: Eq, V> Update<'a, K, V> {
    /// The shard comes last, so that it is unlocked before the key is dropped if `Eq` panics.
    fn begin(
        session: Session<'a, K, V>,
        hash: KeyHash,
        key: K,
        kind: fn(Seen) -> Kind,
        now: Time,
        mut shard: Shard<'a, K, V>,
    ) -> Self {
        let seen =
            shard.find(hash.short(), |it| *it == key).map(|slot| Held::entry(&mut shard, slot));
        let live = seen.as_ref().map(Held::node).filter(|node| node.deadline() > now);
        let kind = kind(live.and_then(|node| NonZero::new(node.as_ptr().addr())));
        let ticket = Ticket::new(session, shard, hash, key, kind, None);
        let is_live = live.is_some_and(|node| session.store().expiry.is_live(node, true));
        Self { ticket, seen, is_live }
    }

    fn live(&self) -> Option<NodeRef<'_, K, V>> {
        self.seen.as_ref().filter(|_| self.is_live).map(Held::node)
    }

    fn value(&self) -> Option<&V> {
        self.live().map(NodeRef::value)
    }

    /// Carries out `action` and ends the claim, unless the key has been written since. If `strictly`,
    /// an eviction or a load counts too. Returns false if the new value could not be kept, and the
    /// error is the key.
    fn apply(
        &mut self,
        action: Compute<V>,
        strictly: bool,
        chores: &mut Chores,
    ) -> Result<bool, K> {
        let (session, hash) = (self.ticket.session, self.ticket.hash);
        let own_ttl = self.live().and_then(NodeRef::own_limit).map_or(Ttl::Usual, Ttl::Until);
        let (value, ttl) = match action {
            Compute::Insert(value) => (value, own_ttl),
            Compute::InsertWithTtl(value, ttl) => (value, Ttl::Own(ttl)),
            Compute::Keep => {
                let is_superseded = self.ticket.is_superseded(&session.lock(hash));
                let (key, ..) = self.ticket.end();
                return if is_superseded { Err(key) } else { Ok(true) };
            }
            Compute::Remove => {
                let now = session.store().expiry.now();
                let mut shard = session.lock(hash);
                let found = self.locate(&mut shard, strictly);
                if let Some(Some(slot)) = found {
                    shard.remove(slot, now, Cause::Explicit);
                    shard.tidy();
                }
                *chores |= shard.unlock();
                let (key, ..) = self.ticket.end();
                return found.map(|_| true).ok_or(key);
            }
        };
        let terms = self.ticket.terms(&value, ttl);
        match session.store().reserve(&terms, &mut |shard| self.locate(shard, strictly)) {
            Ok(mut reservation) => {
                let (key, _waiters) = self.ticket.end_in(&mut reservation.shard);
                let is_kept = reservation.rejection.is_none();
                *chores |= reservation.commit(&terms, key, value);
                Ok(is_kept)
            }
            Err(left) => {
                *chores |= left;
                Err(self.ticket.end().0)
            }
        }
    }

    fn locate(&self, shard: &mut Shard<'_, K, V>, strictly: bool) -> Option<Option<Slot>> {
        let found = self.ticket.find(shard);
        let node = found.map(|slot| shard.table().node(slot).as_ptr());
        let has_changed = node != self.seen.as_ref().map(|seen| seen.node().as_ptr());
        if self.ticket.is_superseded(shard) || (strictly && has_changed) {
            return None;
        }
        shard.claims_mut().supersede_others(self.ticket.hash.short(), self.ticket.id);
        Some(found)
    }
}

/// Returns the value that the key is left with. Starts again if another write gets in first.
pub(crate) fn compute<K: Eq, V: Clone>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    mut key: K,
    mut f: impl FnMut(Option<&V>) -> Compute<V>,
) -> Option<V> {
    loop {
        let now = session.store().expiry.now();
        let mut update = Update::begin(session, hash, key, Kind::Watch, now, session.lock(hash));
        let action = context::nested(|| f(update.value()));
        if let Compute::Keep = action {
            return update.value().cloned();
        }
        let (result, mut chores) = (action.value().cloned(), Chores::default());
        let applied = update.apply(action, true, &mut chores);
        drop(update);
        session.settle(hash, chores);
        match applied {
            Ok(_) => return result,
            Err(unused) => key = unused,
        }
    }
}

pub(crate) async fn compute_locked<K: Eq, V: Clone, E, F>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    key: K,
    f: impl FnOnce(Option<&V>) -> F,
) -> Result<Computed<V>, E>
where
    F: Future<Output = Result<Compute<V>, E>>,
{
    let mut update = loop {
        let (flight, holder) = {
            let now = session.store().expiry.now();
            let mut shard = session.lock(hash);
            match shard.claims().find(hash.short(), &key, Kind::Lock(None)) {
                Some(lock) => shard.claims_mut().get(hash.short(), lock).follow(),
                None => break Update::begin(session, hash, key, Kind::Lock, now, shard),
            }
        };
        let Some(_dependency) = session.depend(holder) else {
            return Ok(Computed::WouldDeadlock);
        };
        flight.wait().await;
    };
    let (id, mut chores) = (update.ticket.id, Chores::default());
    let dependency = session.depend(id);
    let mut future = core::pin::pin!(session.as_loader(id, || f(update.value())));
    let action = poll_fn(|cx| session.as_loader(id, || future.as_mut().poll(cx))).await?;
    let done = match (action.value().cloned(), update.value()) {
        (Some(new), Some(_)) => Computed::Replaced(new),
        (Some(new), None) => Computed::Inserted(new),
        (None, Some(old)) if matches!(action, Compute::Keep) => Computed::Unchanged(old.clone()),
        (None, Some(old)) => Computed::Removed(old.clone()),
        (None, None) => Computed::Absent,
    };
    let applied = session.as_loader(id, || update.apply(action, false, &mut chores));
    let done = match applied {
        Ok(true) => done,
        Ok(false) => update.value().cloned().map_or(Computed::Absent, Computed::Removed),
        Err(_) => Computed::Superseded,
    };
    drop((update, dependency));
    session.settle(hash, chores);
    Ok(done)
}
