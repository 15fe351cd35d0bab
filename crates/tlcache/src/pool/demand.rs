//! When a thread's cache should grow or shrink. Plain arithmetic on what the cache reports.
//!
//! More room helps only a thread that sends objects away and then lacks them. So objects that
//! overflow are counted, and each one that the thread later lacks earns a place. A thread that only
//! takes, or only returns, earns none.

/// After this many trips to the shared level in one direction, a thread is taken for one end of a
/// pipeline.
const STREAM: u8 = 16;

#[derive(Default)]
pub(super) struct Demand {
    /// Objects that overflowed, and have not been lacked since.
    surplus: usize,
    /// Places that the cache has earned, and not yet asked for.
    earned: usize,
    grew: bool,
    spills_in_a_row: u8,
    refills_in_a_row: u8,
}

impl Demand {
    /// `most` is the most that the cache could ever grow by.
    #[inline]
    pub(super) fn overflowed(&mut self, objects: usize, most: usize) {
        self.surplus = most.min(self.surplus + objects);
        self.spills_in_a_row = self.spills_in_a_row.saturating_add(1);
        self.refills_in_a_row = 0;
    }

    /// The cache was empty, and got `fetched` objects. With none, the factory makes one.
    #[inline]
    pub(super) fn ran_dry(&mut self, fetched: usize) {
        let lacked = self.surplus.min(fetched.max(1));
        self.surplus -= lacked;
        self.earned = self.earned.saturating_add(lacked);
        self.refills_in_a_row = self.refills_in_a_row.saturating_add((fetched > 0).into());
        self.spills_in_a_row = 0;
    }

    /// The places to ask for, now that the cache is full.
    #[inline]
    pub(super) fn claim_growth(&mut self) -> usize {
        self.grew |= self.earned > 0;
        core::mem::take(&mut self.earned)
    }

    /// The places that the cache would earn if it lacked all that it has sent away.
    pub(super) fn surplus(&self) -> usize {
        self.surplus
    }

    /// Whether the cache has gone without growing since the last call.
    pub(super) fn is_settled(&mut self) -> bool {
        !core::mem::take(&mut self.grew)
    }

    pub(super) fn only_returns(&self) -> bool {
        self.spills_in_a_row >= STREAM
    }

    pub(super) fn only_takes(&self) -> bool {
        self.refills_in_a_row >= STREAM
    }
}
