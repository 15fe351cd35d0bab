//! One shard's memory for nodes that own nothing.
//!
//! An allocator would round each such node up and scatter them, and a read pays for every line and
//! page that the hot ones cover. So they are cut from chunks, side by side.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use alloc::vec::Vec;
use core::ptr::NonNull;

/// A new chunk is an eighth of the class, within these bounds, in blocks.
const CHUNK_LENS: (usize, usize) = (4, 128);

struct Chunk {
    start: NonNull<u8>,
    layout: Layout,
}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: this is how it was allocated.
        unsafe { dealloc(self.start.as_ptr(), self.layout) };
    }
}

/// The blocks of one size.
struct Class {
    block: Layout,
    free: Vec<NonNull<u8>>,
    chunks: Vec<Chunk>,
    blocks: usize,
    /// How many must be free before it is worth looking for empty chunks.
    trim_at: usize,
}

/// Dropping it frees every block, in use or not.
#[derive(Default)]
pub(super) struct Pool(Vec<Class>);

// SAFETY: it owns plain memory, and knows nothing of what is in it.
unsafe impl Send for Pool {}

impl Pool {
    /// Memory for `block`, whose size must be a multiple of its alignment and not zero.
    pub(super) fn take(&mut self, block: Layout) -> NonNull<u8> {
        let class = self.class(block);
        class.free.pop().unwrap_or_else(|| class.grow())
    }

    /// # Safety
    /// `start` came from this pool's `take` with this layout, and is not used again.
    pub(super) unsafe fn give(&mut self, start: NonNull<u8>, block: Layout) {
        self.class(block).free.push(start);
    }

    /// Gives wholly free chunks back, once half of a class is free.
    pub(super) fn trim(&mut self) {
        let is_due = |class: &&mut Class| class.free.len() > class.trim_at.max(class.blocks / 2);
        self.0.iter_mut().filter(is_due).for_each(Class::trim);
    }

    fn class(&mut self, block: Layout) -> &mut Class {
        match self.0.iter().position(|class| class.block == block) {
            Some(known) => &mut self.0[known],
            None => self.0.push_mut(Class {
                block,
                free: Vec::new(),
                chunks: Vec::new(),
                blocks: 0,
                trim_at: 0,
            }),
        }
    }
}

impl Class {
    /// Returns the first block of a new chunk, and keeps the others.
    #[cold]
    fn grow(&mut self) -> NonNull<u8> {
        let (len, size) = ((self.blocks / 8).clamp(CHUNK_LENS.0, CHUNK_LENS.1), self.block.size());
        assert!(size > 0 && size.is_multiple_of(self.block.align()));
        let layout =
            Layout::from_size_align(len * size, self.block.align()).expect("blocks are small");
        // SAFETY: the layout has a size.
        let start =
            NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout));
        self.chunks.push(Chunk { start, layout });
        // SAFETY: each offset is inside the chunk.
        self.free.extend((1..len).rev().map(|block| unsafe { start.add(block * size) }));
        (self.blocks, self.trim_at) = (self.blocks + len, 0);
        start
    }

    fn trim(&mut self) {
        let Self { block, free, chunks, blocks, .. } = self;
        free.sort_unstable();
        let mut kept = Vec::new();
        chunks.retain(|chunk| {
            let before = |offset| {
                free.partition_point(|it| it.addr().get() < chunk.start.addr().get() + offset)
            };
            let (own, len) =
                (&free[before(0)..before(chunk.layout.size())], chunk.layout.size() / block.size());
            if own.len() == len {
                *blocks -= len
            } else {
                kept.extend(own)
            }
            own.len() != len
        });
        self.trim_at = kept.len() + (self.blocks - kept.len()) / 2;
        self.free = kept;
    }
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_block_is_given_out_twice_and_empty_chunks_go_back() {
        let (mut pool, mut rng) = (Pool::default(), fastrand::Rng::with_seed(1));
        let (block, mut used, mut addresses) =
            (Layout::new::<[u64; 3]>(), Vec::new(), BTreeSet::new());
        for target in [3000, 1000, 2000, 10, 500, 0] {
            while used.len() < target {
                assert!(addresses.insert(*used.push_mut(pool.take(block))));
            }
            while used.len() > target {
                let start = used.swap_remove(rng.usize(..used.len()));
                addresses.remove(&start);
                // SAFETY: it came from this pool.
                unsafe { pool.give(start, block) };
                pool.trim();
            }
            assert_eq!(pool.0[0].blocks, target + pool.0[0].free.len());
        }
        assert_eq!(pool.0[0].chunks.len(), 0);
    }
}
