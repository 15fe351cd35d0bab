//! Scratch taken out of a thread's slot, for work that may be long.
//!
//! An evictor waits for every slot's guard, so only brief searches run inside one. Long searches,
//! and iterators, which user code drives, borrow the scratch and bring it back.

use regex_automata::meta::Cache;

use super::Lease;
use super::lease::Spare;
use crate::engine::{Program, Scratch};

pub(crate) struct Loan<'a> {
    pub(crate) lease: &'a Lease,
    scratch: Option<Box<Scratch>>,
    /// Where the scratch came from, if not from the thread's replica.
    spare: Option<Spare<'a>>,
}

impl<'a> Loan<'a> {
    pub(crate) fn new(lease: &'a Lease) -> Self {
        if !lease.entry.is_stored() {
            let mut spare = lease.spare();
            return Self { lease, scratch: spare.take(), spare: Some(spare) };
        }
        let scratch = lease.with_replica(|ready| ready.lend()).flatten();
        Self { lease, scratch, spare: None }
    }

    #[inline]
    pub(crate) fn search<R>(&mut self, f: impl FnOnce(&Program, &mut Cache) -> R) -> R {
        // At each search, since an iterator can keep its loan for long.
        self.lease.note_use();
        let program = &*self.lease.program;
        let mut scratch = self.scratch.take().unwrap_or_else(|| Scratch::new(program));
        let result = f(program, &mut scratch.cache);
        self.scratch = Some(scratch);
        result
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let Some(scratch) = self.scratch.take() else { return };
        match &mut self.spare {
            Some(spare) => **spare = Some(scratch),
            None => _ = self.lease.with_replica(|ready| ready.keep(scratch)),
        }
    }
}
