//! Where nodes live: chunks of equal slots, named by 32-bit handles.
//!
//! Reads wait on memory more than on anything else. Handles halve the table, chunks pack nodes with
//! no allocator's header between them, and a write reuses a slot without calling the allocator.
//!
//! A handle is a chunk's number above a slot's. The [`Directory`] maps numbers to addresses, and
//! each shard has its own [`Pool`]s of slots, under its lock.

mod directory;
mod pool;

use core::num::NonZero;

pub(crate) use directory::Directory;
pub(crate) use pool::Pool;

const SLOT_BITS: u32 = 8;

/// No chunk has the number 0, which leaves 0 to mean an empty way.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct Handle(NonZero<u32>);

impl Handle {
    #[inline(always)]
    pub(crate) fn from_bits(bits: u32) -> Option<Self> {
        NonZero::new(bits).map(Self)
    }

    #[inline(always)]
    pub(crate) fn bits(self) -> u32 {
        self.0.get()
    }

    #[inline(always)]
    fn chunk(self) -> u32 {
        self.bits() >> SLOT_BITS
    }

    #[inline(always)]
    fn slot(self) -> usize {
        (self.bits() % (1 << SLOT_BITS)) as usize
    }
}
