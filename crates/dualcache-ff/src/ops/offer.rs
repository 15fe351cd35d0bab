//! The write that may decline a new key, and leaves eviction to the daemon.

use super::session::Session;
use crate::entry::expiry::Ttl;
use crate::entry::hash::KeyHash;
use crate::maintenance::garbage::{Backlog, backlog};
use crate::shard::{OfferRun, ShardGuard};
use crate::store::{Access, Reservation};

/// The new keys that it takes, over all shards, before the daemon or another write must come.
const LONGEST_RUN: u64 = 8192;

pub(crate) fn offer<K: Eq, V>(session: Session<'_, K, V>, hash: KeyHash, key: K, value: V) -> bool {
    let inner = session.inner;
    let budget = &inner.shared().budget;
    let meta = session.meta(hash, &key, &value, Ttl::Usual);
    let is_key = |other: &K| *other == key;
    if budget.has_loans() && budget.free() < meta.weight() {
        inner.shards().collect_credit();
    }
    let is_worth_it = meta.weight() == 1
        || session.read(hash, is_key, Access::Peek, |_| ()).is_some()
        || inner.store.is_worth_its_victims(&meta);

    let mut shard = session.lock(hash);
    if shard.find(hash.short(), is_key).is_some() {
        drop(shard);
        session.write(&meta, key, value);
        return true;
    }
    // Even if declined, the offer shows that what is being loaded may be out of date.
    shard.claims_mut().supersede(hash.short(), is_key, None);
    let is_wanted = is_worth_it
        && inner.store.rejection(&meta, &shard, None).is_none()
        && backlog(inner) != Backlog::Stalled
        && (shard.draw(meta.weight()) || has_offered(session, hash));
    let longest_run = LONGEST_RUN / inner.shards().count() as u64;
    let run = next_run(&mut shard, inner.counts.polls.get());
    let is_taken = is_wanted && run.len <= longest_run && shard.overdraw(meta.weight());

    let should_hurry = if is_taken {
        *shard.offers() = run;
        session
            .commit(Reservation { shard, slot: None, rejection: None }, &meta, key, value)
            .dispose();
        run.len > longest_run / 4 || budget.excess(0) > budget.capacity() / 200
    } else {
        drop(shard);
        let readers = inner.store.readers();
        readers.with(session.caller, |reader| reader.local.declined_offers.increment());
        is_wanted
    };
    if should_hurry {
        inner.shared().signal.hurry();
    }
    is_taken
}

/// What the shard's run of offers becomes if it takes one more.
fn next_run<K, V>(shard: &mut ShardGuard<'_, K, V>, polls: u64) -> OfferRun {
    let activity = shard.gauges().admitted.get() + polls;
    let run = *shard.offers();
    let len = if run.activity == activity { run.len } else { 0 };
    OfferRun { len: len + 1, activity: activity + 1 }
}

/// Notes that the caller has offered the key, and says whether it had done so lately.
fn has_offered<K, V>(session: Session<'_, K, V>, hash: KeyHash) -> bool {
    let entries = || session.inner.shards().len() as usize;
    let readers = session.store().readers();
    readers.with(session.caller, |reader| {
        reader.local.doorkeeper.lock().has_seen(hash.short(), entries)
    })
}
