//! Blocks of one size, cut from small chunks.
//!
//! An allocator would round each node up and scatter them, and a read pays for every line and page
//! that the hot ones cover. A chunk is freed with its last block. Nodes never move, so chunks are
//! kept small: an entry that outlasts its neighbours keeps little else allocated.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::ptr::NonNull;

/// A block's number in its chunk fits in four bits.
const MOST_BLOCKS: usize = 16;
/// Large blocks come fewer to a chunk, so that it stays within about this size.
const CHUNK_BYTES: usize = 2048;

/// The start of a chunk.
struct Header {
    previous: NonNull<Header>,
    next: NonNull<Header>,
    /// A bit for each block that is not in use.
    free: u16,
}

/// How the chunks for one size of block are laid out.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    chunk: Layout,
    first_block: usize,
    block_size: usize,
    all_free: u16,
}

impl Shape {
    /// The size of `block` is a multiple of its alignment, and not zero.
    pub(super) const fn new(block: Layout) -> Self {
        let blocks = match CHUNK_BYTES / block.size() {
            0 => 1,
            MOST_BLOCKS.. => MOST_BLOCKS,
            blocks => blocks,
        };
        let Ok(body) = Layout::from_size_align(blocks * block.size(), block.align()) else {
            panic!("a key and a value fit in memory");
        };
        let Ok((chunk, first_block)) = Layout::new::<Header>().extend(body) else {
            panic!("a key and a value fit in memory");
        };
        let all_free = u16::MAX >> (MOST_BLOCKS - blocks);
        Self { chunk, first_block, block_size: block.size(), all_free }
    }
}

/// A block, and its number in its chunk.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub(super) start: NonNull<u8>,
    pub(super) number: u8,
}

/// A ring of chunks, in which those that have a free block come first.
#[derive(Default)]
pub(super) struct Chunks {
    first: Option<NonNull<Header>>,
}

// SAFETY: it owns plain memory, and knows nothing of what is in it.
unsafe impl Send for Chunks {}

impl Chunks {
    /// # Safety
    /// Every call on this ring gives the same `shape`.
    #[inline]
    pub(super) unsafe fn allocate(&mut self, shape: &Shape) -> Block {
        let chunk = match self.first {
            // SAFETY: the ring owns its chunks.
            Some(first) if unsafe { first.as_ref() }.free != 0 => first,
            _ => self.grow(shape),
        };
        // SAFETY: the ring owns the header, which no block overlaps.
        let header = unsafe { &mut *chunk.as_ptr() };
        let number = header.free.trailing_zeros() as usize;
        header.free &= header.free - 1;
        if header.free == 0 {
            self.first = Some(header.next);
        }
        // SAFETY: the chunk has a block for each bit of `all_free`.
        let start = unsafe { chunk.cast().add(shape.first_block + number * shape.block_size) };
        Block { start, number: number as u8 }
    }

    /// # Safety
    /// `block` came from this ring's `allocate` with this `shape`, and is not used again.
    pub(super) unsafe fn free(&mut self, shape: &Shape, block: Block) {
        let offset = shape.first_block + usize::from(block.number) * shape.block_size;
        // SAFETY: this is where `allocate` found the block.
        let chunk = unsafe { block.start.sub(offset) }.cast::<Header>();
        // SAFETY: the ring owns the header, which no block overlaps.
        let free = unsafe { &mut (*chunk.as_ptr()).free };
        debug_assert_eq!(*free & (1 << block.number), 0, "a block is freed once");
        let was_full = *free == 0;
        *free |= 1 << block.number;
        if *free == shape.all_free {
            // SAFETY: the chunk is in the ring, has this layout, and has no block in use.
            unsafe {
                self.unlink(chunk);
                dealloc(chunk.as_ptr().cast(), shape.chunk);
            }
        } else if was_full {
            // SAFETY: the chunk is in the ring, and then is not.
            unsafe {
                self.unlink(chunk);
                self.push_front(chunk);
            }
        }
    }

    /// Frees every chunk.
    ///
    /// # Safety
    /// `shape` is the ring's, and no block is used again.
    pub(super) unsafe fn clear(&mut self, shape: &Shape) {
        while let Some(chunk) = self.first {
            // SAFETY: the chunk is in the ring, and has this layout.
            unsafe {
                self.unlink(chunk);
                dealloc(chunk.as_ptr().cast(), shape.chunk);
            }
        }
    }

    #[cold]
    fn grow(&mut self, shape: &Shape) -> NonNull<Header> {
        // SAFETY: the header gives the layout a size.
        let memory = unsafe { alloc(shape.chunk) };
        let chunk = NonNull::new(memory.cast()).unwrap_or_else(|| handle_alloc_error(shape.chunk));
        // SAFETY: the memory is new, and starts with room for a header.
        unsafe {
            chunk.write(Header { previous: chunk, next: chunk, free: shape.all_free });
            self.push_front(chunk);
        }
        chunk
    }

    /// # Safety
    /// `chunk` has a header, and is in no ring.
    unsafe fn push_front(&mut self, chunk: NonNull<Header>) {
        // SAFETY: the ring owns every header that it links.
        unsafe {
            let next = self.first.unwrap_or(chunk);
            let previous = self.first.map_or(chunk, |first| first.as_ref().previous);
            (*chunk.as_ptr()).previous = previous;
            (*chunk.as_ptr()).next = next;
            (*previous.as_ptr()).next = chunk;
            (*next.as_ptr()).previous = chunk;
        }
        self.first = Some(chunk);
    }

    /// # Safety
    /// `chunk` is in this ring.
    unsafe fn unlink(&mut self, chunk: NonNull<Header>) {
        // SAFETY: the ring owns every header that it links.
        let next = unsafe {
            let Header { previous, next, .. } = chunk.read();
            (*previous.as_ptr()).next = next;
            (*next.as_ptr()).previous = previous;
            next
        };
        if self.first == Some(chunk) {
            self.first = (next != chunk).then_some(next);
        }
    }
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeSet;
    use alloc::vec::Vec;

    use super::*;

    fn free_masks(chunks: &Chunks) -> Vec<u16> {
        let mut masks = Vec::new();
        let mut next = chunks.first;
        while let Some(chunk) = next {
            // SAFETY: the chunk is in the ring.
            let header = unsafe { chunk.as_ref() };
            masks.push(header.free);
            next = Some(header.next).filter(|&next| Some(next) != chunks.first);
        }
        masks
    }

    #[test]
    fn no_block_is_given_out_twice_and_empty_chunks_go_back() {
        for (size, align) in [(24, 8), (256, 128), (5000, 8)] {
            let shape = Shape::new(Layout::from_size_align(size, align).unwrap());
            let mut chunks = Chunks::default();
            let mut rng = fastrand::Rng::with_seed(1);
            let mut used = Vec::new();
            let mut addresses = BTreeSet::new();
            for target in [3000, 1000, 2000, 10, 500, 0] {
                while used.len() < target {
                    // SAFETY: there is one shape.
                    let block = unsafe { chunks.allocate(&shape) };
                    assert_eq!(block.start.addr().get() % align, 0);
                    assert!(addresses.insert(block.start));
                    used.push(block);
                }
                while used.len() > target {
                    let block = used.swap_remove(rng.usize(..used.len()));
                    addresses.remove(&block.start);
                    // SAFETY: it came from this ring.
                    unsafe { chunks.free(&shape, block) };
                }
                let masks = free_masks(&chunks);
                let in_use = masks.iter().map(|free| (shape.all_free ^ free).count_ones());
                assert_eq!(in_use.sum::<u32>() as usize, target);
                assert!(masks.is_sorted_by_key(|&free| free == 0));
                assert!(!masks.contains(&shape.all_free));
            }
        }
    }
}
