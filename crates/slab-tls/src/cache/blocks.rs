//! A stack of spans, linked through their first bytes.

use std::ptr::NonNull;

use crate::pages::{Page, Span};

struct Header {
    below: Option<NonNull<Header>>,
    slabs: usize,
}

/// How much of a span is taken while it is on a stack.
pub(crate) const BLOCK_HEADER_BYTES: usize = 16;
const _: () = assert!(size_of::<Header>() <= BLOCK_HEADER_BYTES);

/// It owns its spans, but only iterating gives them up: dropping it leaves them in use.
#[derive(Default)]
pub(crate) struct Blocks(Option<NonNull<Header>>);

// SAFETY: the stack owns the memory that it points to.
unsafe impl Send for Blocks {}

impl Blocks {
    /// # Safety
    /// The caller owns `span`, and leaves its header alone until the stack yields it again.
    #[inline]
    pub(crate) unsafe fn push(&mut self, span: Span) {
        let header = span.first.address().cast();
        // SAFETY: the span is aligned, and the caller gives up its first bytes.
        unsafe { header.write(Header { below: self.0, slabs: span.slabs }) };
        self.0 = Some(header);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub(crate) fn top(&self) -> Option<Span> {
        // SAFETY: `push` wrote the header, at the start of a slab that the stack owns.
        self.0.map(|top| unsafe {
            Span { first: Page::containing(top.cast()), slabs: top.as_ref().slabs }
        })
    }
}

impl Iterator for Blocks {
    type Item = Span;

    #[inline]
    fn next(&mut self) -> Option<Span> {
        let span = self.top()?;
        // SAFETY: as in `top`.
        self.0 = unsafe { self.0?.as_ref() }.below;
        Some(span)
    }
}
