//! How hits travel from readers to the policy.
//!
//! ```text
//! hit -> the thread's batch -64 hits-> less the saturated -> lossy queue -> maintenance
//! ```
//!
//! A hit is an id, not a pointer, so one that is late, lost or repeated can only misjudge an entry.

mod batch;
mod queue;
mod saturation;

pub(crate) use batch::Batch;
pub(crate) use queue::HitQueue;
pub(crate) use saturation::Saturation;

use crate::id::Id;

pub(crate) const BATCH_LEN: usize = if crate::sync::MODEL { 2 } else { 64 };

/// An id, with a flag if it is a vote for a place in the tiers and not a hit for the policy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Hit(u32);

impl Hit {
    #[inline]
    pub(crate) fn new(id: Id) -> Self {
        Self(id.0)
    }

    #[inline]
    pub(crate) fn vote(id: Id) -> Self {
        Self(id.0 | Id::LIMIT)
    }

    #[inline]
    pub(crate) fn id(self) -> Id {
        Id(self.0 & !Id::LIMIT)
    }

    #[inline]
    pub(crate) fn is_vote(self) -> bool {
        self.0 & Id::LIMIT != 0
    }
}
