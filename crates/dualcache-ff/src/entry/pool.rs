//! One shard's memory for nodes.

use core::mem::needs_drop;

use super::chunks::{Block, Chunks, Shape};
use super::node::{MOST_WORDS, Node, NodeMeta, OwnedNode, Site, layout};

/// Dropping it frees the memory of every node that it has made, but no key or value.
#[repr(C)]
pub(crate) struct Pool<K, V> {
    /// The node that was emptied last, whose memory the next one takes if it has the same size.
    spare: Option<OwnedNode<K, V>>,
    /// By the number of words before the node.
    sizes: [Chunks; MOST_WORDS + 1],
}

impl<K, V> Pool<K, V> {
    /// Whether nodes are small and own nothing, so that garbage costs little.
    pub(crate) const IS_PLAIN: bool = !needs_drop::<(K, V)>() && size_of::<Node<K, V>>() <= 128;

    const SHAPES: [Shape; MOST_WORDS + 1] =
        [Self::shape(0), Self::shape(1), Self::shape(2), Self::shape(3), Self::shape(4)];

    const fn shape(words: usize) -> Shape {
        Shape::new(layout::<K, V>(words).0)
    }

    pub(crate) fn new() -> Self {
        Self { spare: None, sizes: Default::default() }
    }

    #[inline(always)]
    pub(crate) fn make(&mut self, meta: &NodeMeta, key: K, value: V) -> OwnedNode<K, V> {
        let words = meta.words();
        let site = match self.spare.take_if(|spare| spare.node().words() == words) {
            Some(spare) => spare.into_site(),
            None => Site::in_block(self.allocate(words), words),
        };
        // SAFETY: the site is unused, and has this many words before it.
        unsafe { OwnedNode::new(site, meta, key, value) }
    }

    /// Takes the key and the value out of `node`, and keeps its memory.
    ///
    /// # Safety
    /// This pool made the node. No reader can see it, and it has no hold.
    #[inline]
    pub(crate) unsafe fn recycle(&mut self, node: OwnedNode<K, V>) -> (K, V) {
        // SAFETY: nobody else uses the node, and a spare's contents are never looked at.
        let contents = unsafe { node.take_contents() };
        if self.spare.is_some() {
            self.free_spare();
        }
        self.spare = Some(node);
        contents
    }

    #[inline(never)]
    pub(crate) fn free_spare(&mut self) {
        if let Some(spare) = self.spare.take() {
            let words = spare.node().words();
            // SAFETY: the block came from this ring, and its node is gone.
            unsafe { self.sizes[words].free(&Self::SHAPES[words], spare.into_site().block(words)) };
        }
    }

    #[inline(never)]
    fn allocate(&mut self, words: usize) -> Block {
        // SAFETY: each ring has its own shape.
        unsafe { self.sizes[words].allocate(&Self::SHAPES[words]) }
    }
}

impl<K, V> Drop for Pool<K, V> {
    fn drop(&mut self) {
        for (chunks, shape) in self.sizes.iter_mut().zip(&Self::SHAPES) {
            // SAFETY: a pool is the last part of its shard to be dropped.
            unsafe { chunks.clear(shape) };
        }
    }
}
