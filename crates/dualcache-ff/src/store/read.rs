//! The wait-free read.

use crate::entry::expiry::Expiry;
use crate::entry::hash::KeyHash;
use crate::entry::node::NodeRef;
use crate::shard::{Caller, Reader, Shared};
use crate::table::Glance;

/// What a lookup counts as.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// A hit or a miss, which also restarts the entry's idle time.
    Use,
    /// Nothing.
    Peek,
}

/// The common cases are inlined, and no more: the fewer instructions a read has, the more reads the
/// processor can have waiting for memory at once.
#[inline(always)]
pub(super) fn read<K, V, R>(
    shared: &Shared<K, V>,
    expiry: &Expiry,
    caller: Caller<'_>,
    hash: KeyHash,
    is_key: impl Fn(&K) -> bool,
    access: Access,
    f: impl FnOnce(NodeRef<'_, K, V>) -> R,
) -> Option<R> {
    let readers = &shared.epochs.readers;
    if let Some(reader) = readers.of(caller)
        && let Some(guard) = readers.try_enter(reader)
    {
        match shared.index.glance(&guard, hash) {
            Glance::Candidate(node) => {
                node.prefetch_value();
                if is_key(node.key()) {
                    return serve(expiry, reader, Some(node), access).map(f);
                }
            }
            Glance::Absent => return serve(expiry, reader, None, access).map(f),
            Glance::Unsure => {}
        }
    }
    core::hint::cold_path();
    read_thoroughly(shared, expiry, caller, hash, is_key, access, f)
}

/// Any read, from the start.
#[inline(never)]
fn read_thoroughly<K, V, R>(
    shared: &Shared<K, V>,
    expiry: &Expiry,
    caller: Caller<'_>,
    hash: KeyHash,
    is_key: impl Fn(&K) -> bool,
    access: Access,
    f: impl FnOnce(NodeRef<'_, K, V>) -> R,
) -> Option<R> {
    let readers = &shared.epochs.readers;
    readers.with(caller, |reader| {
        let guard = readers.enter(reader);
        let (node, tier) = shared.index.find(&guard, hash, is_key).unzip();
        let node = serve(expiry, reader, node, access)?;
        if let (Some(tiers), Access::Use) = (&shared.index.tiers, access)
            && tiers.note_hit(&reader.local.voter, reader.local.hits.get(), hash, tier.flatten())
        {
            shared.signal.raise();
        }
        Some(f(node))
    })
}

/// The node if it is live. Counts the hit or the miss.
#[inline(always)]
fn serve<'a, K, V>(
    expiry: &Expiry,
    reader: &Reader,
    found: Option<NodeRef<'a, K, V>>,
    access: Access,
) -> Option<NodeRef<'a, K, V>> {
    if access == Access::Peek {
        return found.filter(|&node| expiry.is_live(node));
    }
    match found {
        Some(node)
            if node.hit(
                #[inline(always)]
                || expiry.touch(node),
            ) =>
        {
            reader.local.hits.increment();
            Some(node)
        }
        _ => {
            reader.local.misses.increment();
            None
        }
    }
}
