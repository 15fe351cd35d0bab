//! Operations on every entry. They go a shard at a time, so the others stay open to writers.

use super::Store;
use crate::context;
use crate::hash::KeyHash;
use crate::id::Id;
use crate::index::Backlog;
use crate::node::NodeRef;
use crate::reclaim::Caller;

impl<K, V> Store<K, V> {
    pub(crate) fn clear(&self) {
        let now = self.expiry.now();
        for number in 0..self.index.shards() {
            let mut shard = self.index.lock_shard(number);
            shard.loads().supersede_all();
            for (hash, id) in shard.list() {
                if let Some(found) = shard.find_id(hash, id) {
                    self.remove_found(&mut shard, found, now);
                }
            }
            let backlog = shard.backlog(self.budget.capacity());
            drop(shard);
            self.catch_up(Caller::Thread, backlog);
        }
    }

    pub(crate) fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        for number in 0..self.index.shards() {
            let mut shard = self.index.lock_shard(number);
            // `keep` cannot be asked about a value that is still being loaded.
            shard.loads().supersede_all();
            let entries = shard.list();
            drop(shard);
            for (hash, id) in entries {
                let backlog = self.visit(hash, id, |node| {
                    // One that has expired goes too, since a read in progress could still renew it.
                    if self.expiry.is_live(node, false)
                        && context::nested(|| keep(node.key(), node.value()))
                    {
                        return Backlog::Light;
                    }
                    let now = self.expiry.now();
                    let mut shard = self.index.lock(hash);
                    self.remove_node(&mut shard, hash, node.as_ptr(), now);
                    shard.backlog(self.budget.capacity())
                });
                self.catch_up(Caller::Thread, backlog.unwrap_or(Backlog::Light));
            }
        }
    }

    /// Shows `f` the entry's current node, live or not, unless it has gone.
    pub(crate) fn visit<R>(
        &self,
        hash: KeyHash,
        id: Id,
        f: impl FnOnce(NodeRef<'_, K, V>) -> R,
    ) -> Option<R> {
        self.readers.with(Caller::Thread, |reader| {
            let pin = self.readers.pin(reader);
            let node =
                self.index.find(&pin, hash, |node| node.id() == id && node.hash() == hash)?;
            Some(f(node))
        })
    }
}
