//! Blocks that are too large for a chunk. Each is a mapping, with its list node in its last bytes.

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::error::Refusal;
use crate::pages::Pages;
use crate::system::Mapping;

struct Node {
    next: Link,
    mapping: Mapping,
}

type Link = Option<NonNull<Node>>;

/// It owns its blocks, but only `free` and `clear` give them back.
#[derive(Default)]
pub(super) struct LargeBlocks(Link);

impl LargeBlocks {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(super) fn alloc(&mut self, layout: Layout, pages: &Pages) -> Result<NonNull<u8>, Refusal> {
        let align = layout.align().max(align_of::<Node>());
        let whole = Layout::from_size_align(with_node(layout.size())?, align);
        Ok(self.push(pages.map_large(whole.map_err(|_| Refusal::OutOfMemory)?)?))
    }

    /// Makes the block at `start` fit `layout`, and returns where it is then. `None` if there is no
    /// such block, or no way to grow it.
    ///
    /// # Safety
    /// After a success, the block is used only through the result.
    pub(super) unsafe fn grow(
        &mut self,
        start: NonNull<u8>,
        layout: Layout,
        pages: &Pages,
    ) -> Option<NonNull<u8>> {
        let mut mapping = self.remove(start)?;
        let grown = layout.align() <= mapping.align()
            && with_node(layout.size()).is_ok_and(|len| {
                len <= mapping.len() || pages.grow_large(&mut mapping, len).is_ok()
            });
        Some(self.push(mapping)).filter(|_| grown)
    }

    /// Unmaps the block at `start`, and says whether there was one.
    ///
    /// # Safety
    /// The block is not used again.
    pub(super) unsafe fn free(&mut self, start: NonNull<u8>, pages: &Pages) -> bool {
        self.remove(start).map(|mapping| pages.unmap_large(mapping)).is_some()
    }

    /// # Safety
    /// No block is used again.
    pub(super) unsafe fn clear(&mut self, pages: &Pages) {
        while let Some(node) = self.0 {
            // SAFETY: `push` wrote the node, which leaves the list here.
            let Node { next, mapping } = unsafe { node.read() };
            self.0 = next;
            pages.unmap_large(mapping);
        }
    }

    /// `mapping` has a length from `with_node`, or more by whole pages.
    fn push(&mut self, mapping: Mapping) -> NonNull<u8> {
        let start = mapping.start();
        // SAFETY: the last bytes are aligned for a node, and lie beyond what the user was given.
        unsafe {
            let node = start.add(mapping.len() - size_of::<Node>()).cast();
            node.write(Node { next: self.0, mapping });
            self.0 = Some(node);
        }
        start
    }

    fn remove(&mut self, start: NonNull<u8>) -> Option<Mapping> {
        let mut link = &raw mut self.0;
        // SAFETY: each link is the list's own or in a node that `push` wrote, and a node is read out
        // only as it leaves the list.
        unsafe {
            loop {
                let node = (*link)?.as_ptr();
                if (*node).mapping.start() == start {
                    let Node { next, mapping } = node.read();
                    *link = next;
                    return Some(mapping);
                }
                link = &raw mut (*node).next;
            }
        }
    }
}

fn with_node(size: usize) -> Result<usize, Refusal> {
    let padded = size.checked_next_multiple_of(align_of::<Node>());
    padded.and_then(|size| size.checked_add(size_of::<Node>())).ok_or(Refusal::OutOfMemory)
}
