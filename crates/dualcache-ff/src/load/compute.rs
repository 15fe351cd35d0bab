//! Updates that depend on the key's present value.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::time::Duration;

use cache_metrics::Cause;

use super::claim::ClaimGuard;
use super::join::find_live;
use super::listener_wait::{ListenerWait, Verdict};
use super::turns::Turns;
use crate::entry::expiry::Ttl;
use crate::entry::hash::KeyHash;
use crate::entry::node::NodeRef;
use crate::entry::time::Time;
use crate::ops::Session;
use crate::shard::{Held, Kind, Outcome, ShardGuard};
use crate::store::{Lookup, Priority};
use crate::sync::block_on::block_on;
use crate::sync::context::{self, LoadId};
use crate::sync::flight::{Arrival, Flight};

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
    /// ran. That change stands, and the closure's result was discarded. So it is if `invalidate_if`
    /// rejects the result, or the key had no value and the wait for the listener ran out.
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

/// A claim on a key, and the live entry that it had then.
struct Update<'a, K, V> {
    claim: ClaimGuard<'a, K, V>,
    seen: Option<Held<'a, K, V>>,
    began: Time,
    /// Whether an eviction or a load counts as a write to the key.
    is_strict: bool,
}

/// What an attempt to begin an update finds. The key comes back unless it has been claimed.
enum Start<'a, K, V> {
    Begun(Update<'a, K, V>),
    Locked(Arc<Flight<Outcome<V>>>, LoadId, K),
    /// The entry has expired since the clock was read, and the listener has yet to hear of it.
    Expired(K),
    /// The listener has not finished with the key's earlier values.
    Early {
        key: K,
        has_value: bool,
    },
}

/// How an update has ended.
enum Applied<K> {
    Done,
    /// The old value has gone, and the new one could not be kept.
    Rejected,
    Superseded(K),
}

impl<'a, K: Eq, V> Update<'a, K, V> {
    /// `verdict` is that of the caller's last wait for the listener.
    fn start(
        session: Session<'a, K, V>,
        hash: KeyHash,
        key: K,
        kind: Kind,
        verdict: Verdict,
    ) -> Start<'a, K, V> {
        let expiry = &session.store().expiry;
        let now = expiry.now();
        let mut shard = session.lock(hash);
        if kind == Kind::Lock
            && let Some(lock) = shard.claims_mut().find(hash.short(), &key, Kind::Lock)
        {
            let (flight, holder) = lock.follow();
            return Start::Locked(flight, holder, key);
        }
        let slot = find_live(session, &mut shard, hash, &key, now);
        let may_go_on = match verdict {
            Verdict::Proceed => true,
            Verdict::ProceedWithValue => slot.is_some(),
            Verdict::Retry | Verdict::Bypass => false,
        };
        if !may_go_on && shard.events().lane(hash.short()).is_some() {
            return Start::Early { key, has_value: slot.is_some() };
        }

        let seen = slot.map(|slot| Held::entry(&mut shard, slot));
        let id = seen.as_ref().map(|seen| seen.node().id());
        let mut claim = ClaimGuard::begin(session, shard, hash, key, kind, id, None);
        if seen.as_ref().is_some_and(|seen| !expiry.touch(seen.node())) {
            return Start::Expired(claim.end().0);
        }
        Start::Begun(Self { claim, seen, began: now, is_strict: kind != Kind::Lock })
    }

    fn live(&self) -> Option<NodeRef<'_, K, V>> {
        self.seen.as_ref().map(Held::node)
    }

    fn value(&self) -> Option<&V> {
        self.live().map(NodeRef::value)
    }

    /// Carries out `action` and ends the claim, unless the key has been written since.
    fn apply(&mut self, action: Compute<V>) -> Applied<K> {
        match action {
            Compute::Keep => match self.claim.end() {
                (key, ended) if ended.is_superseded => Applied::Superseded(key),
                _ => Applied::Done,
            },
            Compute::Remove => self.remove(),
            Compute::Insert(value) => {
                let own_limit = self.live().and_then(NodeRef::own_limit);
                self.insert(value, own_limit.map_or(Ttl::Usual, Ttl::Until))
            }
            Compute::InsertWithTtl(value, ttl) => self.insert(value, Ttl::Own(ttl.into())),
        }
    }

    fn remove(&mut self) -> Applied<K> {
        let session = self.claim.session;
        let now = session.store().expiry.now();
        let mut shard = self.claim.lock();
        let is_superseded = self.claim.get(&mut shard).is_superseded;
        let lookup = if is_superseded { Lookup::Cancelled } else { self.locate(&mut shard) };
        let (key, _ended) = self.claim.end_in(&mut shard);
        match lookup {
            Lookup::Found(slot) => {
                session.commit_removal(shard, slot, now, Cause::Explicit).dispose()
            }
            Lookup::Vacant => drop(shard),
            Lookup::Cancelled => {
                drop(shard);
                return Applied::Superseded(key);
            }
        }
        Applied::Done
    }

    fn insert(&mut self, value: V, ttl: Ttl) -> Applied<K> {
        let session = self.claim.session;
        let meta = session.meta(self.claim.hash, self.claim.key(), &value, ttl);
        let reservation =
            self.claim.reserve(&meta, &value, Priority::Required, |shard| self.locate(shard));
        let Some(mut reservation) = reservation else {
            return Applied::Superseded(self.claim.end().0);
        };
        let applied =
            if reservation.rejection.is_some() { Applied::Rejected } else { Applied::Done };
        let (key, ended) = self.claim.end_in(&mut reservation.shard);
        let garbage = session.commit(reservation, &meta, key, value);
        drop(ended);
        garbage.dispose();
        applied
    }

    /// Finds the key, and notes the write for its other claims.
    fn locate(&self, shard: &mut ShardGuard<'_, K, V>) -> Lookup {
        let slot = self.claim.find(shard);
        let has_changed = match (slot.map(|slot| shard.table().node(slot)), &self.seen) {
            (Some(node), Some(seen)) => node.id() != seen.node().id(),
            // One that had expired already is the entry that the update found.
            (Some(node), None) => node.deadline() > self.began,
            (None, seen) => seen.is_some(),
        };
        if self.is_strict && has_changed {
            return Lookup::Cancelled;
        }
        self.claim.supersede_others(shard);
        slot.into()
    }
}

/// Returns the value that the key is left with. Starts again if another write gets in first.
pub(crate) fn compute<K: Eq, V: Clone>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    mut key: K,
    mut f: impl FnMut(Option<&V>) -> Compute<V>,
) -> Option<V> {
    let mut listener = ListenerWait::new(session);
    let mut verdict = Verdict::Retry;
    let mut kind = Kind::Watch;
    loop {
        let mut update = match Update::start(session, hash, key, kind, verdict) {
            Start::Begun(update) => update,
            Start::Locked(..) => unreachable!("only a lock waits for a lock"),
            Start::Expired(unused) => {
                key = unused;
                continue;
            }
            Start::Early { key: unused, has_value: false } if verdict == Verdict::Bypass => {
                let action = context::nested(|| f(None));
                discard(session, hash, &unused, &action);
                return action.value().cloned();
            }
            Start::Early { key: unused, has_value } => {
                key = unused;
                verdict = block_on(listener.for_key(hash, has_value, &mut Turns::new()));
                continue;
            }
        };
        let action = context::nested(|| f(update.value()));
        if let Compute::Keep = action {
            return update.value().cloned();
        }
        let result = action.value().cloned();
        let applied = update.apply(action);
        drop(update);
        session.finish_write(hash);
        let Applied::Superseded(unused) = applied else { return result };
        key = unused;
        kind = Kind::Rewatch;
    }
}

/// Stands in for a write that is not made, so that no older value outlasts the call.
fn discard<K: Eq, V>(session: Session<'_, K, V>, hash: KeyHash, key: &K, action: &Compute<V>) {
    if !matches!(action, Compute::Keep) {
        session.remove(hash, |other| other == key, |_| ());
    }
}

pub(crate) async fn compute_locked<K: Eq, V: Clone, E, F>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    mut key: K,
    f: impl FnOnce(Option<&V>) -> F,
) -> Result<Computed<V>, E>
where
    F: Future<Output = Result<Compute<V>, E>>,
{
    let mut turns = Turns::new();
    let mut listener = ListenerWait::new(session);
    let mut verdict = Verdict::Retry;
    let mut is_bypassed = false;
    let mut update = loop {
        match Update::start(session, hash, key, Kind::Lock, verdict) {
            Start::Begun(update) => break update,
            Start::Expired(unused) => key = unused,
            Start::Locked(flight, holder, unused) => {
                key = unused;
                let Some(_dependency) = session.depend(holder) else {
                    return Ok(Computed::WouldDeadlock);
                };
                turns.wait_for(holder);
                if let Arrival::Turn(turn) = flight.wait().await {
                    turns.add(turn, holder);
                }
            }
            Start::Early { key: unused, has_value: false } if verdict == Verdict::Bypass => {
                key = unused;
                is_bypassed = true;
                verdict = Verdict::Proceed;
            }
            Start::Early { key: unused, has_value } => {
                key = unused;
                verdict = listener.for_key(hash, has_value, &mut turns).await;
            }
        }
    };
    let id = update.claim.id;
    let dependency = session.depend(id);
    turns.wait_for(id);
    let mut future = core::pin::pin!(session.as_loader(id, || f(update.value())));
    let action = poll_fn(|cx| session.as_loader(id, || future.as_mut().poll(cx))).await?;

    let done = match (action.value().cloned(), update.value()) {
        (Some(_), None) if is_bypassed => return Ok(Computed::Superseded),
        (Some(new), Some(_)) => Computed::Replaced(new),
        (Some(new), None) => Computed::Inserted(new),
        (None, Some(old)) if matches!(action, Compute::Keep) => Computed::Unchanged(old.clone()),
        (None, Some(old)) => Computed::Removed(old.clone()),
        (None, None) => Computed::Absent,
    };
    let done = match session.as_loader(id, || update.apply(action)) {
        Applied::Done => done,
        Applied::Rejected => update.value().cloned().map_or(Computed::Absent, Computed::Removed),
        Applied::Superseded(_) => Computed::Superseded,
    };
    drop(update);
    drop(dependency);
    drop(turns);
    session.finish_write(hash);
    Ok(done)
}
