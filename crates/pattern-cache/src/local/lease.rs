//! The link between an entry and whoever uses it.
//!
//! Each thread's replica has a lease of its own, and a user's handle is a reference to the lease of
//! the thread that asked. So handles are counted on a line that other threads leave alone, and the
//! entry counts only leases. Once the replicas are gone, every lease left is held by a user.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use regex_automata::meta::Cache;
use regex_automata::util::pool::{Pool, PoolGuard};

use super::Loan;
use super::replica::Ready;
use crate::Error;
use crate::engine::{Key, Origin, Program, Scratch, arc_bytes};
use crate::shared::Shared;
use crate::store::{Entry, Reason};

type NoScratch = fn() -> Option<Box<Scratch>>;
pub(super) type Spare<'a> = PoolGuard<'a, Option<Box<Scratch>>, NoScratch>;

pub(crate) struct Lease {
    pub(crate) entry: Arc<Entry>,
    pub(crate) program: Arc<Program>,
    pub(crate) origin: Origin,
    pub(crate) shared: Arc<Shared>,
    /// Scratch for while the entry is not stored. It belongs to the handles, and goes with them.
    spares: OnceLock<Pool<Option<Box<Scratch>>, NoScratch>>,
}

impl Lease {
    pub(super) const HEAP_BYTES: usize = arc_bytes::<Self>() + Origin::HEAP_BYTES;

    pub(super) fn new(shared: &Arc<Shared>, entry: &Arc<Entry>) -> Result<Arc<Self>, Error> {
        let program = entry.program.clone()?;
        entry.leases.fetch_add(1, Relaxed);
        Ok(Arc::new(Self {
            entry: Arc::clone(entry),
            origin: Origin::new(&program.identity),
            program,
            shared: Arc::clone(shared),
            spares: OnceLock::new(),
        }))
    }

    /// Runs one search of an input of `len` bytes.
    #[inline(always)]
    pub(crate) fn search<R>(&self, len: usize, f: impl FnOnce(&Program, &mut Cache) -> R) -> R {
        if let Some(mut replicas) = self.shared.threads.enter_if_present()
            && let Some(ready) = replicas.guess_of(&self.entry, &self.shared.patterns.clock)
            && ready.can_search(len)
        {
            return ready.search(f);
        }
        self.search_on_loan(f)
    }

    #[inline(never)]
    fn search_on_loan<R>(&self, f: impl FnOnce(&Program, &mut Cache) -> R) -> R {
        Loan::new(self).search(f)
    }

    /// Calls `f` on the calling thread's replica, which is made if need be and if it may be.
    pub(super) fn with_replica<R>(&self, f: impl FnOnce(&mut Ready) -> R) -> Option<R> {
        let mut replicas = self.shared.threads.enter()?;
        let replica = replicas.get_or_insert(&self.shared, &self.entry)?;
        replica.ready.as_mut().ok().map(f)
    }

    /// Keeps a pattern that has been evicted from being taken for a leak.
    #[inline]
    pub(super) fn note_use(&self) {
        if !self.entry.is_stored() {
            self.entry.note_unstored_use();
        }
    }

    pub(super) fn spare(&self) -> Spare<'_> {
        self.spares.get_or_init(|| Pool::new(|| None)).get()
    }

    /// The `regex` crate's build of this pattern, made and charged on first use.
    pub(crate) fn twin<T>(
        &self,
        cell: impl FnOnce(&Program) -> &OnceLock<T>,
        build: impl FnOnce(&Key) -> T,
    ) -> &T {
        self.note_use();
        let mut is_new = false;
        let twin = cell(&self.program).get_or_init(|| {
            is_new = true;
            build(&self.entry.key)
        });
        // If it does not fit, the pattern leaves the cache, and the memory is the holder's.
        if is_new && !self.shared.patterns.grow(&self.entry, self.program.twin_bytes()) {
            self.shared.evict(&self.entry, Reason::Lru);
        }
        twin
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // The pattern cache's lock orders this against the end of an eviction.
        if self.entry.leases.fetch_sub(1, Relaxed) == 1 {
            self.shared.patterns.release(&self.entry);
        }
    }
}
