//! One pass of eviction.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::Scope;
use crate::shared::Shared;
use crate::store::{Entry, Reason, Stamp, Victim, nanos};
use crate::sync::lock;

/// A pattern unused for this long is evicted before any scratch is shed.
const IDLE: Duration = Duration::from_secs(5);
/// Patterns are evicted to leave scratch this fraction of the target, if it needs as much.
const SCRATCH_SHARE: usize = 4;
/// The most patterns that one visit evicts, which bounds how long a thread is without its slot.
const BATCH: usize = 1024;
/// The most characters of a pattern that a log line quotes.
const QUOTED_CHARS: usize = 200;

impl Shared {
    pub(crate) fn sweep_now(&self) {
        self.sweep(Duration::ZERO, &|| false);
    }

    /// How long a sweep will have nothing to do if the cache is left alone. `None` for ever.
    pub(super) fn next_sweep(&self) -> Option<Duration> {
        let (patterns, results) = (&self.patterns, &self.results);
        let waits = [
            patterns.next_due().map(|due| due.saturating_sub(patterns.clock.exact())),
            results.next_due().map(|due| due.saturating_sub(results.clock.exact())),
            (patterns.budget.excess() > 0 || results.budget.excess() > 0).then_some(0),
        ];
        waits.into_iter().flatten().min().map(Duration::from_nanos)
    }

    pub(crate) fn set_pattern_target(&self, bytes: usize) {
        let upkeep = lock(&self.upkeep);
        self.retire(self.patterns.retarget(bytes));
        drop(upkeep);
        self.sweep_now();
    }

    /// Evicts what is due. Stamps may be up to `lag` earlier than the uses that they record.
    pub(super) fn sweep(&self, lag: Duration, interrupted: &impl Fn() -> bool) {
        let (now, budget) = (self.patterns.clock.tick(), &self.patterns.budget);
        let results_now = self.results.clock.exact();
        let upkeep = lock(&self.upkeep);
        let before = |now: Stamp, age: Duration| now.saturating_sub(nanos(age.saturating_add(lag)));
        self.results.evict(before(results_now, self.config.result_ttl), interrupted);

        let evict =
            |cutoff, reason, wanted| self.evict_before(cutoff, now, reason, wanted, interrupted);
        let expire = || evict(before(now, self.config.pattern_ttl), Reason::Ttl, usize::MAX);
        expire();
        self.retire(self.patterns.unlink_unproven(now));
        // Newcomers are in the queue only now that their trial is over.
        expire();
        if budget.excess() > 0 {
            evict(before(now, IDLE), Reason::Lru, budget.excess());
            // Patterns in use go only for what shedding scratch down to its share cannot free.
            let scratch = self.scratch_bytes.load(Relaxed);
            let surplus = scratch.saturating_sub(budget.target() / SCRATCH_SHARE);
            let wanted = budget.excess().saturating_sub(surplus);
            evict(now + 1, Reason::Lru, wanted);
            self.shed(budget.excess());
        }
        let leaks = self.patterns.take_leaks(now);
        drop(upkeep);

        // The logger is user code, and may use the cache.
        for entry in leaks {
            let text: String = entry.key.text.chars().take(QUOTED_CHARS).collect();
            let ttl = self.config.deferred_ttl;
            log::warn!("possible leak: pattern {text:?} is evicted, held, and unused for {ttl:?}");
        }
    }

    /// Evicts patterns last used before `cutoff`, oldest first, until `wanted` bytes are freed.
    fn evict_before(
        &self,
        cutoff: Stamp,
        now: Stamp,
        reason: Reason,
        mut wanted: usize,
        interrupted: &impl Fn() -> bool,
    ) {
        loop {
            let mut victims = Vec::new();
            while victims.len() < BATCH
                && wanted > 0
                && let Some(victim) = self.patterns.unlink_oldest(cutoff, now, reason)
            {
                wanted = wanted.saturating_add(victim.ghost_bytes).saturating_sub(victim.bytes);
                victims.push(victim);
            }
            let is_last = victims.len() < BATCH;
            self.retire(victims);
            if is_last || interrupted() {
                return;
            }
        }
    }

    /// Evicts one pattern, and says whether it was still stored.
    pub(crate) fn evict(&self, entry: &Arc<Entry>, reason: Reason) -> bool {
        let _upkeep = lock(&self.upkeep);
        let victim = self.patterns.unlink(entry, reason);
        victim.map(|victim| self.retire(vec![victim])).is_some()
    }

    pub(crate) fn clear(&self, scope: Scope) {
        let _upkeep = lock(&self.upkeep);
        if matches!(scope, Scope::Results | Scope::Main | Scope::All) {
            self.results.clear();
        }
        if matches!(scope, Scope::Patterns | Scope::Main | Scope::All) {
            self.retire(self.patterns.unlink_all());
        }
        if matches!(scope, Scope::Deferred | Scope::All) {
            self.patterns.clear_deferred();
        }
    }

    /// Takes unlinked patterns from every thread, idle or not, and then frees or defers each.
    fn retire(&self, victims: Vec<Victim>) {
        if victims.is_empty() {
            return;
        }
        let mut removed = Vec::new();
        self.threads.visit(|replicas, _| {
            replicas.remove(victims.iter().map(|victim| &victim.entry), &mut removed);
        });
        drop(removed);
        victims.into_iter().for_each(|victim| self.patterns.settle(victim));
    }
}
