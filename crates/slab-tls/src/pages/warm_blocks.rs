//! The part of the warm reserve that holds large blocks, each a mapping of its own.
//!
//! They earn their room as slabs do, but apart from them: a warm block cannot serve an epoch, and
//! warm slabs cannot serve a large allocation.

use std::alloc::Layout;

use super::demand::Demand;
use crate::class::SLAB_BYTES;
use crate::system::Mapping;

/// A block serves no request smaller than this fraction of it, so that a lasting region cannot
/// carry off a much larger one.
const MAX_OVERSIZE: usize = 2;

struct Block {
    mapping: Mapping,
    /// Whether it has been here since the period began.
    is_unused: bool,
}

#[derive(Default)]
pub(super) struct WarmBlocks {
    blocks: Vec<Block>,
    pub(super) demand: Demand,
}

impl WarmBlocks {
    /// The smallest block that suits `layout`.
    pub(super) fn take(&mut self, layout: Layout) -> Option<Mapping> {
        let sizes = layout.size()..=layout.size().saturating_mul(MAX_OVERSIZE);
        let mappings = self.blocks.iter().map(|block| &block.mapping).enumerate();
        let (index, _) = mappings
            .filter(|(_, mapping)| sizes.contains(&mapping.len()))
            .filter(|(_, mapping)| mapping.align() >= layout.align())
            .min_by_key(|(_, mapping)| mapping.len())?;
        Some(self.blocks.swap_remove(index).mapping)
    }

    /// Hands the mapping back if there is no memory to list it.
    pub(super) fn keep(&mut self, mapping: Mapping) -> Result<(), Mapping> {
        if self.blocks.try_reserve(1).is_err() {
            return Err(mapping);
        }
        self.blocks.push(Block { mapping, is_unused: false });
        Ok(())
    }

    pub(super) fn take_any(&mut self) -> Option<Mapping> {
        self.blocks.pop().map(|block| block.mapping)
    }

    /// A block that has lain here for the whole period. Its allowance lapses with it.
    pub(super) fn take_unused(&mut self) -> Option<Mapping> {
        let index = self.blocks.iter().position(|block| block.is_unused)?;
        let mapping = self.blocks.swap_remove(index).mapping;
        self.demand.note_expiry(slabs_in(&mapping));
        Some(mapping)
    }

    pub(super) fn begin_period(&mut self) {
        for block in &mut self.blocks {
            block.is_unused = true;
        }
    }
}

/// A large block is counted as the slabs that it equals.
pub(super) fn slabs_in(mapping: &Mapping) -> usize {
    mapping.len().div_ceil(SLAB_BYTES)
}
