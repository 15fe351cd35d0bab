//! Blocks that are too large for a chunk. Each is a mapping, with its list node in its last bytes.

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::class::SLAB_BYTES;
use crate::error::Refusal;
use crate::pages::Pages;
use crate::system::Mapping;

struct Node {
    next: Link,
    block: Block,
}

type Link = Option<NonNull<Node>>;

struct Block {
    mapping: Mapping,
    /// The largest size that its allocation has had. Shrinking gives no memory back.
    counted_bytes: usize,
}

/// It owns its blocks, but only `free` and `clear` give them back.
#[derive(Default)]
pub(super) struct LargeBlocks(Link);

impl LargeBlocks {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Rules out most other allocations without a search.
    #[inline]
    pub(super) fn may_start_at(start: NonNull<u8>) -> bool {
        start.addr().get().is_multiple_of(SLAB_BYTES)
    }

    pub(super) fn alloc(&mut self, layout: Layout, pages: &Pages) -> Result<NonNull<u8>, Refusal> {
        let mapping = pages.take_large(with_node(layout)?)?;
        Ok(self.push(Block { mapping, counted_bytes: layout.size() }))
    }

    /// The largest size that the block at `start` has had, if there is such a block.
    pub(super) fn counted_bytes(&mut self, start: NonNull<u8>) -> Option<usize> {
        let block = self.remove(start)?;
        let counted_bytes = block.counted_bytes;
        self.push(block);
        Some(counted_bytes)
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
        let whole = with_node(layout).ok()?;
        let mut block = self.remove(start)?;
        let mapping = &mut block.mapping;
        let fits = whole.align() <= mapping.align()
            && (whole.size() <= mapping.len() || pages.grow_large(mapping, whole).is_ok());
        if fits {
            block.counted_bytes = block.counted_bytes.max(layout.size());
        }
        let start = self.push(block);
        fits.then_some(start)
    }

    /// Gives back the block at `start`, if there is one, and returns its counted size.
    ///
    /// # Safety
    /// The block is not used again.
    pub(super) unsafe fn free(&mut self, start: NonNull<u8>, pages: &Pages) -> Option<usize> {
        let block = self.remove(start)?;
        pages.give_large(block.mapping);
        Some(block.counted_bytes)
    }

    /// # Safety
    /// No block is used again.
    pub(super) unsafe fn clear(&mut self, pages: &Pages) {
        while let Some(node) = self.0 {
            // SAFETY: `push` wrote the node, which leaves the list here.
            let Node { next, block } = unsafe { node.read() };
            self.0 = next;
            pages.give_large(block.mapping);
        }
    }

    /// The mapping's length came from `with_node`, and was at most rounded up to whole pages.
    fn push(&mut self, block: Block) -> NonNull<u8> {
        let start = block.mapping.start();
        // SAFETY: the last bytes are aligned for a node, and lie beyond what the user was given.
        unsafe {
            let node = start.add(block.mapping.len() - size_of::<Node>()).cast();
            node.write(Node { next: self.0, block });
            self.0 = Some(node);
        }
        start
    }

    fn remove(&mut self, start: NonNull<u8>) -> Option<Block> {
        let mut link = &raw mut self.0;
        // SAFETY: each link is the list's own or in a node that `push` wrote, and a node is read out
        // only as it leaves the list.
        unsafe {
            loop {
                let node = (*link)?.as_ptr();
                if (*node).block.mapping.start() == start {
                    let Node { next, block } = node.read();
                    *link = next;
                    return Some(block);
                }
                link = &raw mut (*node).next;
            }
        }
    }
}

/// The layout of a mapping that holds `layout` and then a node.
fn with_node(layout: Layout) -> Result<Layout, Refusal> {
    let (whole, _) = layout.extend(Layout::new::<Node>()).map_err(|_| Refusal::OutOfMemory)?;
    whole.align_to(SLAB_BYTES).map_err(|_| Refusal::OutOfMemory)
}
