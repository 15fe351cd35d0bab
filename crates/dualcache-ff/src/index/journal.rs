//! The bookkeeping that writes leave for maintenance.

use alloc::vec::Vec;

use cache_metrics::Cause;

use super::{Retired, RetiredTable};
use crate::expiry::Time;
use crate::hash::KeyHash;
use crate::id::Id;

/// At this many changes in one shard, writers lend a hand if nobody else is doing so.
const DUE_LEN: usize = 128;
/// A journal is full at this multiple of what makes it due.
const FULL_FACTOR: usize = 4;
/// However small the capacity, this much garbage may wait in a shard.
const LEAST_DUE_WEIGHT: u64 = 16;

pub(crate) enum Change {
    Admitted {
        id: Id,
        hash: KeyHash,
        weight: u32,
        deadline: Time,
    },
    Replaced {
        id: Id,
        weight: u32,
        deadline: Time,
        old: Retired,
        cause: Cause,
    },
    Removed {
        id: Id,
        old: Retired,
        cause: Cause,
    },
    /// Too heavy or too short-lived to be published at all.
    Rejected {
        node: Retired,
        cause: Cause,
    },
    Resized(RetiredTable),
}

/// How far maintenance has fallen behind.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Backlog {
    Light,
    Due,
    Full,
}

pub(super) struct Journal {
    changes: Vec<Change>,
    garbage_weight: u64,
}

impl Journal {
    pub(super) fn new() -> Self {
        Self { changes: Vec::new(), garbage_weight: 0 }
    }

    /// Returns whether the journal was empty.
    #[inline]
    pub(super) fn push(&mut self, change: Change, garbage_weight: u32) -> bool {
        self.garbage_weight += u64::from(garbage_weight);
        self.changes.push(change);
        self.changes.len() == 1
    }

    /// `share` is this shard's part of the capacity.
    #[inline]
    pub(super) fn backlog(&self, share: u64) -> Backlog {
        let due_weight = (share / 8).max(LEAST_DUE_WEIGHT);
        let exceeds = |factor: usize| {
            self.changes.len() >= DUE_LEN * factor
                || self.garbage_weight >= due_weight * factor as u64
        };
        match exceeds(1) {
            false => Backlog::Light,
            true if exceeds(FULL_FACTOR) => Backlog::Full,
            true => Backlog::Due,
        }
    }

    /// Trades the changes for the empty `buffer`.
    pub(super) fn take(&mut self, buffer: &mut Vec<Change>) {
        debug_assert!(buffer.is_empty());
        // `clear` can leave a buffer as long as a whole shard.
        buffer.shrink_to(DUE_LEN * FULL_FACTOR);
        core::mem::swap(&mut self.changes, buffer);
        self.garbage_weight = 0;
    }
}
