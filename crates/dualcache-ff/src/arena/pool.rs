//! One shard's slots of one size.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use alloc::vec::Vec;
use core::ptr::NonNull;

use super::{Directory, Handle, SLOT_BITS};

/// A chunk is no larger than this, unless one slot is.
const CHUNK_BYTES: usize = 32 << 10;

/// It owns the memory, but not what is in the slots.
struct Chunk {
    number: u32,
    slots: usize,
    base: NonNull<u8>,
    layout: Layout,
}

// SAFETY: it is plain memory from the global allocator.
unsafe impl Send for Chunk {}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: `Pool::grow` allocated it with this layout.
        unsafe { dealloc(self.base.as_ptr(), self.layout) }
    }
}

#[derive(Default)]
#[repr(C)]
pub(crate) struct Pool {
    /// A stack, so that the next slot is the one most likely to be in the processor's cache.
    free: Vec<Handle>,
    slots: usize,
    /// The fewest slots that have been free since the last search for empty chunks.
    free_after_sweep: usize,
    chunks: Vec<Chunk>,
}

impl Pool {
    /// A slot that nobody else has. `directory` and `slot` are the same on every call.
    #[inline]
    pub(crate) fn take(&mut self, directory: &Directory, slot: Layout) -> Handle {
        loop {
            match self.free.pop() {
                Some(handle) => return handle,
                None => self.grow(directory, slot),
            }
        }
    }

    /// The slot that `take` will give next.
    #[inline]
    pub(crate) fn peek(&self) -> Option<Handle> {
        self.free.last().copied()
    }

    /// Takes back slots, and frees empty chunks if most of the pool is unused.
    ///
    /// # Safety
    /// Each handle came from `take`, and nothing will use it or its slot again.
    pub(crate) unsafe fn give_back(&mut self, directory: &Directory, handles: &[Handle]) {
        self.free_after_sweep = self.free_after_sweep.min(self.free.len());
        self.free.extend_from_slice(handles);
        let (newly_free, used) =
            (self.free.len() - self.free_after_sweep, self.slots - self.free.len());
        // The second condition pays for the sorting.
        if newly_free > used.max(2 << SLOT_BITS) / 2 && newly_free > self.free.len() / 8 {
            self.sweep(directory);
        }
    }

    #[cold]
    fn grow(&mut self, directory: &Directory, slot: Layout) {
        let most = (CHUNK_BYTES / slot.size()).clamp(1, 1 << SLOT_BITS);
        let slots = (self.slots / 4).max(4).min(most);
        let layout = Layout::from_size_align(slots * slot.size(), slot.align()).unwrap_or(slot);
        assert!(slot.size() > 0 && layout.size() == slots * slot.size());
        // SAFETY: the size is not zero.
        let base = NonNull::new(unsafe { alloc(layout) });
        let entered = base.and_then(|base| Some((base, directory.enter(base, slot.size())?)));
        let Some((base, number)) = entered else { handle_alloc_error(layout) };
        self.chunks.push(Chunk { number, slots, base, layout });
        self.slots += slots;
        let handles = (0..slots as u32).rev().map(|slot| (number << SLOT_BITS) | slot);
        self.free.extend(handles.filter_map(Handle::from_bits));
    }

    /// Leaves the lowest slots on top, so that later writes fill some chunks and let others empty.
    #[cold]
    fn sweep(&mut self, directory: &Directory) {
        self.free.sort_unstable_by(|a, b| b.cmp(a));
        let mut gone = Vec::new();
        self.chunks.retain(|chunk| {
            let first = self.free.partition_point(|handle| handle.chunk() > chunk.number);
            let last = self.free.get(first + chunk.slots - 1);
            let is_empty = last.is_some_and(|handle| handle.chunk() == chunk.number);
            if is_empty {
                gone.push(chunk.number);
                self.slots -= chunk.slots;
            }
            !is_empty
        });
        gone.sort_unstable();
        self.free.retain(|handle| gone.binary_search(&handle.chunk()).is_err());
        self.free.shrink_to_fit();
        self.free_after_sweep = self.free.len();
        gone.into_iter().for_each(|number| directory.vacate(number));
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn slots_never_overlap_and_empty_chunks_are_freed() {
        for slot in [Layout::new::<[u64; 3]>(), Layout::new::<[u64; 700]>()] {
            let (directory, mut pool) = (Directory::default(), Pool::default());
            let (mut rng, mut held) = (fastrand::Rng::with_seed(6), Vec::new());
            // SAFETY: it is used only with handles that are held.
            let word = |handle| unsafe { directory.address(handle) }.cast::<Handle>();
            for keep in [3000, 10, 2000, 1999, 0] {
                while held.len() < 4000 {
                    let handle = *held.push_mut(pool.take(&directory, slot));
                    // SAFETY: the slot is ours, and large and aligned enough.
                    unsafe { word(handle).write(handle) };
                }
                rng.shuffle(&mut held);
                // SAFETY: the first are not used again, and the rest were written above.
                unsafe {
                    pool.give_back(&directory, &held.split_off(keep));
                    assert!(held.iter().all(|&handle| word(handle).read() == handle));
                }
                assert_eq!(pool.slots - pool.free.len(), keep);
            }
            assert_eq!((pool.slots, pool.chunks.len()), (0, 0));
        }
    }
}
