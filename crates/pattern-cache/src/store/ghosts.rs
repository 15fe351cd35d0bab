//! When patterns that were evicted for room were last used.

use hashbrown::HashTable;

use super::{Stamp, shrink};

/// One pattern is remembered for this much of the target, so the table stays near a twentieth of it.
const TARGET_BYTES_PER_GHOST: usize = 1024;

/// By the pattern's hash alone. A collision can only change which pattern is evicted.
#[derive(Default)]
pub(super) struct Ghosts(HashTable<(u64, Stamp)>);

impl Ghosts {
    pub(super) fn bytes(&self) -> usize {
        self.0.allocation_size()
    }

    pub(super) fn insert(&mut self, hash: u64, last_used: Stamp, target_bytes: usize) {
        self.fit(target_bytes);
        self.0.entry(hash, |ghost| ghost.0 == hash, |ghost| ghost.0).insert((hash, last_used));
    }

    pub(super) fn take(&mut self, hash: u64) -> Option<Stamp> {
        let ((_, last_used), _) = self.0.find_entry(hash, |ghost| ghost.0 == hash).ok()?.remove();
        Some(last_used)
    }

    /// Forgets every other one while there are too many. Forgetting the oldest would lose just
    /// those that a long loop comes back to next.
    pub(super) fn fit(&mut self, target_bytes: usize) {
        while self.0.len() > target_bytes / TARGET_BYTES_PER_GHOST {
            let mut keep = true;
            self.0.retain(|_| {
                keep = !keep;
                keep
            });
            shrink(&mut self.0, |ghost| ghost.0);
        }
    }
}
