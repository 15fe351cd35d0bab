//! One thread's view of one stored pattern, and the bytes that it is charged for.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use regex_automata::meta::Cache;

use super::Lease;
use super::advisor::Advisor;
use crate::Error;
use crate::engine::{Identity, Key, Program, Scratch};
use crate::shared::Shared;
use crate::store::{Entry, Stamp};

pub(crate) struct Replica {
    pub(super) key: Key,
    /// When this thread last used it.
    pub(super) stamp: Stamp,
    pub(super) ready: Result<Ready, Error>,
    pub(super) entry: Arc<Entry>,
}

/// The part that only a pattern which compiled has.
pub(super) struct Ready {
    program: Arc<Program>,
    scratch: Option<Box<Scratch>>,
    /// What is charged for scratch. The charge stays while the scratch is on loan.
    pub(super) scratch_bytes: usize,
    brief_len: usize,
    /// One for each kind of question, since finding groups costs more.
    pub(super) advisors: [Advisor; 2],
    pub(super) lease: Arc<Lease>,
    /// The lease leads to these too, but a result lookup cannot afford to follow it.
    pub(super) identity: Arc<Identity>,
    pub(super) hash: u64,
}

impl Replica {
    /// `None` if there is no room under the ceiling.
    pub(super) fn new(shared: &Arc<Shared>, entry: &Arc<Entry>) -> Option<Self> {
        if entry.program.is_ok() && !shared.patterns.budget.try_charge(Lease::HEAP_BYTES) {
            return None;
        }
        let ready = Lease::new(shared, entry).map(Ready::new);
        let stamp = shared.patterns.clock.coarse();
        entry.touch(stamp);
        Some(Self { key: entry.key.clone(), stamp, ready, entry: Arc::clone(entry) })
    }
}

impl Drop for Ready {
    fn drop(&mut self) {
        drop(self.shed());
        self.lease.entry.replica_bytes.fetch_sub(Lease::HEAP_BYTES, Relaxed);
        self.lease.shared.patterns.budget.release(Lease::HEAP_BYTES);
    }
}

impl Ready {
    /// The lease has been charged to the budget.
    fn new(lease: Arc<Lease>) -> Self {
        lease.entry.replica_bytes.fetch_add(Lease::HEAP_BYTES, Relaxed);
        Self {
            program: Arc::clone(&lease.program),
            scratch: None,
            scratch_bytes: 0,
            brief_len: lease.program.brief_len(),
            advisors: Default::default(),
            identity: Arc::clone(&lease.program.identity),
            hash: lease.entry.key.hash,
            lease,
        }
    }

    /// Whether a search of `len` bytes can run inside the slot's guard.
    #[inline]
    pub(super) fn can_search(&self, len: usize) -> bool {
        len <= self.brief_len && self.scratch.is_some()
    }

    /// The caller has checked [`can_search`](Self::can_search).
    #[inline(always)]
    pub(super) fn search<R>(&mut self, f: impl FnOnce(&Program, &mut Cache) -> R) -> R {
        let scratch = self.scratch.as_mut().expect("there is scratch");
        let result = f(&self.program, &mut scratch.cache);
        if scratch.measure() {
            self.recharge();
        }
        result
    }

    pub(super) fn lend(&mut self) -> Option<Box<Scratch>> {
        self.scratch.take()
    }

    pub(super) fn keep(&mut self, mut scratch: Box<Scratch>) {
        scratch.measure();
        if self.scratch.insert(scratch).bytes() != self.scratch_bytes {
            self.recharge();
        }
    }

    /// Charges for the scratch as it is now, or drops it if the budget has no room.
    #[cold]
    fn recharge(&mut self) {
        let bytes = self.scratch.as_ref().map_or(0, |scratch| scratch.bytes());
        let Some(growth) = bytes.checked_sub(self.scratch_bytes) else {
            return self.release(self.scratch_bytes - bytes);
        };
        let Lease { shared, entry, .. } = &*self.lease;
        let budget = &shared.patterns.budget;
        // Scratch stops short of the ceiling, so that it never keeps a new pattern out by itself.
        let ceiling = budget.ceiling();
        let limit = ceiling - ceiling.saturating_sub(budget.target()) / 4;
        if budget.try_charge_within(growth, limit) {
            self.scratch_bytes = bytes;
            shared.scratch_bytes.fetch_add(growth, Relaxed);
            entry.replica_bytes.fetch_add(growth, Relaxed);
        } else {
            shared.counts.scratch_drops.increment();
            drop(self.shed());
        }
    }

    /// Gives up the scratch and its charge.
    pub(super) fn shed(&mut self) -> Option<Box<Scratch>> {
        self.release(self.scratch_bytes);
        self.scratch.take()
    }

    fn release(&mut self, bytes: usize) {
        if bytes > 0 {
            let Lease { shared, entry, .. } = &*self.lease;
            self.scratch_bytes -= bytes;
            shared.patterns.budget.release(bytes);
            shared.scratch_bytes.fetch_sub(bytes, Relaxed);
            entry.replica_bytes.fetch_sub(bytes, Relaxed);
        }
    }
}
