//! How hits travel from readers to the policy.
//!
//! ```text
//! hit -> saturated? -no-> the thread's batch -64 hits-> lossy queue -> maintenance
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

const BATCH_LEN: usize = if crate::sync::MODEL { 2 } else { 64 };

/// An id, with a flag if the hit was sampled for the tiers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hit(u32);

impl Hit {
    #[inline]
    pub(crate) fn new(id: Id, sampled: bool) -> Self {
        Self(id.0 | (u32::from(sampled) * Id::LIMIT))
    }

    pub(crate) fn id(self) -> Id {
        Id(self.0 & !Id::LIMIT)
    }

    pub(crate) fn is_sampled(self) -> bool {
        self.0 & Id::LIMIT != 0
    }
}
