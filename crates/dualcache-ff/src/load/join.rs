//! What a caller does after a miss: lead the key's load, or follow it.

use alloc::sync::Arc;

use cache_metrics::Cause;

use super::claim::ClaimGuard;
use super::leader::{Leader, Reload};
use crate::entry::hash::KeyHash;
use crate::entry::time::Time;
use crate::ops::Session;
use crate::shard::{Delivery, Kind, Outcome, ShardGuard};
use crate::store::Access;
use crate::sync::context::LoadId;
use crate::sync::flight::Flight;
use crate::table::Slot;

/// The key comes back where the caller may have to try again.
pub(super) enum Role<'a, K, V> {
    /// The value arrived in the meantime, or is not to be reloaded by this caller.
    Hit(V),
    Lead(Leader<'a, K, V>),
    Follow(Arc<Flight<Outcome<V>>>, LoadId, K),
    /// The listener has not finished with the key's earlier values.
    Early(K),
}

/// Claims a key that has no entry, no claim and no eviction event, as nearly every miss finds it.
/// Otherwise it gives the key back.
#[inline]
pub(super) fn try_lead<'a, K: Eq, V>(
    session: Session<'a, K, V>,
    hash: KeyHash,
    key: K,
) -> Result<Leader<'a, K, V>, K> {
    let mut shard = session.lock(hash);
    if shard.find(hash.short(), |_| true).is_some()
        || shard.claims_mut().has_any(hash.short())
        || shard.events().lane(hash.short()).is_some()
    {
        return Err(key);
    }
    Ok(Leader::of_vacant_key(ClaimGuard::begin(session, shard, hash, key, Kind::Load, None, None)))
}

/// `owner` is given for the later keys of a batch. Unless `heeds_listener`, the role is not `Early`.
pub(super) fn join<'a, K: Eq, V: Clone>(
    session: Session<'a, K, V>,
    hash: KeyHash,
    key: K,
    owner: Option<LoadId>,
    heeds_listener: bool,
) -> Role<'a, K, V> {
    let expiry = &session.store().expiry;
    loop {
        let now = expiry.now();
        let mut shard = session.lock(hash);
        let slot = find_live(session, &mut shard, hash, &key, now);
        let lane = shard.events().lane(hash.short()).filter(|_| heeds_listener);
        let is_early = lane.is_some();
        let is_awaited = lane.is_some_and(|it| !it.waiters.is_empty() || it.waiters.have_timed_out);

        let mut reload = None;
        if let Some(slot) = slot {
            let is_loading = shard.claims_mut().find(hash.short(), &key, Kind::Load).is_some();
            let node = shard.table().node(slot);
            if node.refresh() > now || is_loading || is_awaited {
                drop(shard);
                match session.read(hash, |it| *it == key, Access::Peek, |node| node.value().clone())
                {
                    Some(value) => return Role::Hit(value),
                    None => continue,
                }
            }
            reload = Some(Reload { node: node.id(), retry_at: expiry.next_reload(now) });
        } else if let Some(load) = shard.claims_mut().find(hash.short(), &key, Kind::Load) {
            let (flight, leader) = load.follow();
            return Role::Follow(flight, leader, key);
        }
        if is_early {
            return Role::Early(key);
        }
        let claim = ClaimGuard::begin(session, shard, hash, key, Kind::Load, None, owner);
        return Role::Lead(Leader::new(claim, reload));
    }
}

/// The slot of the key's live entry. One that has expired is removed if there is a listener, so
/// that its event comes before the key's next value is made.
pub(super) fn find_live<K: Eq, V>(
    session: Session<'_, K, V>,
    shard: &mut ShardGuard<'_, K, V>,
    hash: KeyHash,
    key: &K,
    now: Time,
) -> Option<Slot> {
    let slot = shard.find(hash.short(), |other| other == key)?;
    if shard.table().node(slot).deadline() > now {
        return Some(slot);
    }
    if session.inner.shared().delivery != Delivery::None {
        shard.remove(slot, now, Cause::Expired);
    }
    None
}
