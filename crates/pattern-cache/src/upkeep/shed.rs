//! Frees search scratch, which a thread rebuilds as it searches.

use std::cmp::Reverse;

use crate::shared::Shared;

impl Shared {
    /// Frees `wanted` bytes of scratch from all threads: the least recently used first, and among
    /// those of one age the largest.
    pub(super) fn shed(&self, mut wanted: usize) {
        if wanted == 0 {
            return;
        }
        let mut ranks = Vec::new();
        self.threads.visit(|replicas, _| {
            ranks.extend(replicas.scratch().map(|(stamp, bytes)| (stamp, Reverse(bytes))));
        });
        ranks.sort_unstable();
        let mut total = 0;
        let enough = ranks.iter().find(|(_, Reverse(bytes))| {
            total += bytes;
            total >= wanted
        });
        let Some(&last) = enough.or(ranks.last()) else { return };

        // Scratch used since the first visit now ranks higher, and the next sweep makes up for it.
        // Only scratch of the last rank needs the running total, since there may be many such.
        wanted -= ranks.iter().take_while(|&&rank| rank < last).map(|rank| rank.1.0).sum::<usize>();
        let mut shed = Vec::new();
        self.threads.visit(|replicas, _| {
            shed.extend(replicas.shed(|stamp, bytes| {
                let rank = (stamp, Reverse(bytes));
                let is_needed = rank == last && wanted > 0;
                if is_needed {
                    wanted = wanted.saturating_sub(bytes);
                }
                rank < last || is_needed
            }));
        });
        self.counts.scratch_drops.add(shed.len() as u64);
    }
}
