//! The bump pointer, and the blocks that it moves through.
//!
//! The cursor moves up, so the last allocation can grow where it is. Every size is rounded to
//! [`GRAIN`], so that the common alignments need no arithmetic. Each block starts with a header,
//! which is why an allocation that ends at the cursor must lie in the current block.
//!
//! No user code runs inside these methods, so none is ever re-entered or left half done.

use std::alloc::Layout;
use std::cell::Cell;
use std::num::NonZero;
use std::ptr::NonNull;
use std::sync::Arc;

use super::large::LargeBlocks;
use super::limit::Limit;
use crate::allocator::{Allocator, Keeper};
use crate::cache::{BLOCK_HEADER_BYTES, Blocks};
use crate::class::SLAB_BYTES;
use crate::error::AllocError;
use crate::pages::{CHUNK_SLABS, Span};

const GRAIN: usize = 8;
/// The most that a block of slabs can hold.
const MAX_BLOCK_BYTES: usize = CHUNK_SLABS * SLAB_BYTES - BLOCK_HEADER_BYTES;
/// Where the cursor is while there is no block.
const NOWHERE: NonNull<u8> = NonNull::without_provenance(NonZero::new(GRAIN).unwrap());

/// Where the blocks come from.
pub(super) enum Source<'a> {
    Borrowed(&'a Allocator),
    Owned(Arc<Keeper>),
}

pub(super) struct Bump<'a> {
    /// A multiple of `GRAIN`, from `start` to `stop`.
    cursor: Cell<NonNull<u8>>,
    /// The address at which the current block ends, or the limit is reached if that is sooner.
    stop: Cell<usize>,
    /// The addresses of the current block's payload.
    start: Cell<usize>,
    end: Cell<usize>,
    /// Bytes allocated outside the current block.
    elsewhere: Cell<usize>,
    limit: Limit<'a>,
    /// How many slabs the next block should have.
    next_slabs: Cell<usize>,
    /// The current one is on top.
    blocks: Cell<Blocks>,
    /// Empty blocks that scopes have left.
    spare: Cell<Blocks>,
    large: Cell<LargeBlocks>,
    source: Source<'a>,
}

// SAFETY: it owns the memory that it points to, which any thread may give back, and it never looks
// at or drops what is stored there.
unsafe impl Send for Bump<'_> {}

impl<'a> Bump<'a> {
    #[inline]
    pub(super) fn new(source: Source<'a>) -> Self {
        Self {
            cursor: Cell::new(NOWHERE),
            stop: Cell::new(GRAIN),
            start: Cell::new(GRAIN),
            end: Cell::new(GRAIN),
            elsewhere: Cell::new(0),
            limit: Limit::none(),
            next_slabs: Cell::new(1),
            blocks: Cell::default(),
            spare: Cell::default(),
            large: Cell::default(),
            source,
        }
    }

    #[inline]
    pub(super) fn allocated_bytes(&self) -> usize {
        self.elsewhere.get() + (self.cursor.get().addr().get() - self.start.get())
    }

    pub(super) fn limit_bytes(&self) -> Option<usize> {
        self.limit.bytes()
    }

    pub(super) fn set_limit_bytes(&mut self, limit_bytes: usize) {
        self.limit = Limit::new(limit_bytes);
        self.place_stop();
    }

    /// Memory that nothing else is given until it is freed, or the bump is reset or dropped.
    #[inline(always)]
    pub(super) fn alloc(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        match self.try_alloc(layout) {
            Some(start) => Ok(start),
            None => self.alloc_slowly(layout),
        }
    }

    /// Gives memory back, if it is the last allocation or a large block.
    ///
    /// # Safety
    /// `start` is an allocation of `size` bytes from this bump, which is not used again.
    #[inline]
    pub(super) unsafe fn free(&self, start: NonNull<u8>, size: usize) {
        if self.is_last(start, size) {
            self.move_cursor(start.addr().get());
        } else if size != 0 && LargeBlocks::may_start_at(start) {
            // SAFETY: the caller's promise.
            unsafe { self.free_large(start) }
        }
    }

    /// Makes an allocation smaller where it is.
    ///
    /// # Safety
    /// `start` is an allocation of `old_size` bytes from this bump, and `size` is no more.
    #[inline]
    pub(super) unsafe fn shrink(&self, start: NonNull<u8>, old_size: usize, size: usize) {
        if self.is_last(start, old_size) {
            self.move_cursor(start.addr().get() + rounded(size));
        }
    }

    /// Gives an allocation another layout, in place if it can, and keeps the bytes that fit. After
    /// a failure the allocation is as it was.
    ///
    /// # Safety
    /// `start` is an allocation of `old_size` bytes from this bump. After a success it is used only
    /// through the result.
    #[inline]
    pub(super) unsafe fn resize(
        &self,
        start: NonNull<u8>,
        old_size: usize,
        layout: Layout,
    ) -> Result<NonNull<u8>, AllocError> {
        if layout.size() == 0 {
            // An empty allocation is never freed or grown, so a large block would stay counted.
            // SAFETY: the caller's promise.
            unsafe { self.free(start, old_size) };
            return Ok(layout.dangling_ptr());
        }
        let address = start.addr().get();
        if address.is_multiple_of(layout.align()) {
            if self.is_last(start, old_size) && rounded(layout.size()) <= self.stop.get() - address
            {
                self.move_cursor(address + rounded(layout.size()));
                return Ok(self.cursor.get().with_addr(start.addr()));
            }
            if layout.size() <= old_size {
                return Ok(start);
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.relocate(start, old_size, layout) }
    }

    /// Frees everything, and keeps the current block.
    pub(super) fn reset(&mut self) {
        let current = self.blocks.get_mut().next();
        self.give_back();
        self.elsewhere.set(0);
        if let Some(span) = current {
            self.enter(span);
        }
        self.place_stop();
    }

    /// A bump for scratch space, which shares this one's limit and starts in a spare block.
    #[inline]
    pub(super) fn begin_scope(&self) -> Bump<'_> {
        self.limit.release_unused(self.allocated_bytes());
        self.place_stop();
        let mut scope = Bump::new(Source::Borrowed(self.allocator()));
        scope.limit = self.limit.for_scope();
        if let Some(span) = self.take_spare(1) {
            scope.next_slabs.set((2 * span.slabs).min(CHUNK_SLABS));
            scope.enter(span);
            scope.place_stop();
        }
        scope
    }

    /// Frees everything in `scope`, and takes over its current block.
    #[inline]
    pub(super) fn end_scope(&self, mut scope: Bump<'_>) {
        if let Some(span) = scope.blocks.get_mut().next() {
            let mut spare = self.spare.take();
            // SAFETY: the scope owned the span, and is dropped here.
            unsafe { spare.push(span) };
            self.spare.set(spare);
        }
    }

    #[inline(always)]
    fn try_alloc(&self, layout: Layout) -> Option<NonNull<u8>> {
        let (cursor, size) = (self.cursor.get(), rounded(layout.size()));
        let address = cursor.addr().get();
        let padding =
            if layout.align() <= GRAIN { 0 } else { address.wrapping_neg() % layout.align() };
        // A layout's size and alignment add up to no more than half of `usize::MAX`.
        if padding + size > self.stop.get() - address {
            return None;
        }
        // SAFETY: both addresses are within the current block, or nothing is added.
        unsafe {
            self.cursor.set(cursor.add(padding + size));
            Some(cursor.add(padding))
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_slowly(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        if layout.size() == 0 {
            return Ok(layout.dangling_ptr());
        }
        let (allocator, size) = (self.allocator(), rounded(layout.size()));
        self.reserve(size)?;
        if let Some(start) = self.try_alloc(layout) {
            return Ok(start);
        }
        // A block's payload is aligned to the size of its header, and no better.
        let padded = size + layout.align().saturating_sub(BLOCK_HEADER_BYTES);
        if padded > MAX_BLOCK_BYTES {
            let attempt = || self.with_large(|large| large.alloc(layout, &allocator.pages));
            let start = allocator.insisting(attempt).map_err(|why| allocator.shortage(why))?;
            self.set_elsewhere(self.elsewhere.get() + size);
            return Ok(start);
        }
        let slabs_for =
            |bytes: usize| bytes.saturating_add(BLOCK_HEADER_BYTES).div_ceil(SLAB_BYTES);
        let needed = slabs_for(padded);
        let available = self.limit.available(self.allocated_bytes());
        let wanted = self.next_slabs.get().min(slabs_for(available)).max(needed);
        let span = match self.take_spare(needed) {
            Some(span) => span,
            None => allocator
                .insisting(|| allocator.caches.take_block(needed, wanted))
                .map_err(|why| allocator.shortage(why))?,
        };
        self.next_slabs.set((2 * wanted).min(CHUNK_SLABS));
        self.elsewhere.set(self.allocated_bytes());
        self.enter(span);
        // The padding before a block's first allocation is not counted, so the reservation is enough.
        let start = self.start.get().next_multiple_of(layout.align());
        self.start.set(start);
        self.move_cursor(start);
        self.place_stop();
        Ok(self.try_alloc(layout).expect("the block was sized for it"))
    }

    /// # Safety
    /// As for `resize`.
    #[inline(never)]
    unsafe fn relocate(
        &self,
        start: NonNull<u8>,
        old_size: usize,
        layout: Layout,
    ) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: the caller's promise.
        if let Some(start) = unsafe { self.grow_in_place(start, old_size, layout) }? {
            return Ok(start);
        }
        let moved = self.alloc(layout)?;
        // SAFETY: the two allocations are distinct, and the old one is not used again.
        unsafe {
            moved.copy_from_nonoverlapping(start, old_size.min(layout.size()));
            self.free(start, old_size);
        }
        Ok(moved)
    }

    /// Grows a large block, or a last allocation that only the limit's share held back.
    ///
    /// # Safety
    /// As for `resize`.
    unsafe fn grow_in_place(
        &self,
        start: NonNull<u8>,
        old_size: usize,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, AllocError> {
        let address = start.addr().get();
        let size = rounded(layout.size());
        if self.is_last(start, old_size) {
            if !address.is_multiple_of(layout.align()) || size > self.end.get() - address {
                return Ok(None);
            }
            self.reserve(size.saturating_sub(rounded(old_size)))?;
            self.move_cursor(address + size);
            return Ok(Some(self.cursor.get().with_addr(start.addr())));
        }
        if old_size == 0 || !LargeBlocks::may_start_at(start) {
            return Ok(None);
        }
        let Some(counted_bytes) = self.with_large(|large| large.counted_bytes(start)) else {
            return Ok(None);
        };
        let more = size.saturating_sub(rounded(counted_bytes));
        self.reserve(more)?;
        let pages = &self.allocator().pages;
        // SAFETY: the caller's promise.
        let grown = self.with_large(|large| unsafe { large.grow(start, layout, pages) });
        Ok(grown.inspect(|_| self.set_elsewhere(self.elsewhere.get() + more)))
    }

    /// # Safety
    /// As for `free`.
    #[cold]
    unsafe fn free_large(&self, start: NonNull<u8>) {
        let pages = &self.allocator().pages;
        // SAFETY: the caller's promise.
        if let Some(counted_bytes) = self.with_large(|large| unsafe { large.free(start, pages) }) {
            self.elsewhere.set(self.elsewhere.get() - rounded(counted_bytes));
            self.limit.release_unused(self.allocated_bytes());
            self.place_stop();
        }
    }

    /// The top spare block, if it has at least `slabs`.
    #[inline]
    fn take_spare(&self, slabs: usize) -> Option<Span> {
        let mut spare = self.spare.take();
        let span = spare.top().filter(|span| span.slabs >= slabs).and_then(|_| spare.next());
        self.spare.set(spare);
        span
    }

    /// An empty allocation is never the last, because it may lie anywhere.
    #[inline]
    fn is_last(&self, start: NonNull<u8>, size: usize) -> bool {
        size != 0 && start.addr().get() + rounded(size) == self.cursor.get().addr().get()
    }

    /// `address` is in the current block. The pointer is made from the cursor, because the one that
    /// a user hands back may be good for its own bytes alone.
    #[inline]
    fn move_cursor(&self, address: usize) {
        let cursor = self.cursor.get();
        self.cursor.set(cursor.with_addr(NonZero::new(address).unwrap_or(cursor.addr())));
    }

    /// Makes a span that the caller owns the current block. The stop has yet to be placed.
    #[inline]
    fn enter(&self, span: Span) {
        let (mut blocks, first) = (self.blocks.take(), span.first.address());
        // SAFETY: the span is ours, and is longer than its header, above which the cursor stays.
        unsafe {
            blocks.push(span);
            self.cursor.set(first.add(BLOCK_HEADER_BYTES));
        }
        self.blocks.set(blocks);
        self.start.set(first.addr().get() + BLOCK_HEADER_BYTES);
        self.end.set(first.addr().get() + span.slabs * SLAB_BYTES);
    }

    #[inline]
    fn place_stop(&self) {
        let (cursor, left) =
            (self.cursor.get().addr().get(), self.limit.left(self.allocated_bytes()));
        self.stop.set(cursor + left.min(self.end.get() - cursor));
    }

    fn set_elsewhere(&self, bytes: usize) {
        self.elsewhere.set(bytes);
        self.place_stop();
    }

    /// Makes the limit's share cover `size` more bytes.
    #[inline]
    fn reserve(&self, size: usize) -> Result<(), AllocError> {
        self.limit.reserve(self.allocated_bytes(), size)?;
        self.place_stop();
        Ok(())
    }

    fn with_large<R>(&self, f: impl FnOnce(&mut LargeBlocks) -> R) -> R {
        let mut large = self.large.take();
        let result = f(&mut large);
        self.large.set(large);
        result
    }

    #[inline]
    fn allocator(&self) -> &Allocator {
        match &self.source {
            Source::Borrowed(allocator) => allocator,
            Source::Owned(keeper) => &keeper.0,
        }
    }

    /// The mutable borrow shows that no allocation is in use.
    #[inline]
    fn give_back(&mut self) {
        let mut large = self.large.take();
        if !large.is_empty() {
            // SAFETY: no allocation is in use.
            unsafe { large.clear(&self.allocator().pages) };
        }
        for blocks in [self.blocks.take(), self.spare.take()] {
            if !blocks.is_empty() {
                // SAFETY: the blocks came from this allocator's `take_block`.
                unsafe { self.allocator().caches.give_blocks(blocks) };
            }
        }
    }
}

impl Drop for Bump<'_> {
    #[inline]
    fn drop(&mut self) {
        self.give_back();
    }
}

/// `size` is that of a layout.
#[inline(always)]
fn rounded(size: usize) -> usize {
    (size + (GRAIN - 1)) & !(GRAIN - 1)
}
