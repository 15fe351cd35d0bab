//! The word of state that each slot has for handles. Boxes never touch it.
//!
//! ```text
//! generation: 32 | owned: 1 | has dropper: 1 | size: 10 | pins: 20
//! ```
//!
//! The owner of a slot issues a ticket by storing the next generation and `owned`, with `Release`.
//! From then on the word changes only by read-modify-write. A claim swaps it for the bare generation
//! if it has no pins, so exactly one claim succeeds, and a pin adds one to it if it is still owned.
//! Both `Acquire` the object, and a pin is dropped with `Release`, so that reading ends before a
//! claim begins. An exclusive pin takes every pin at once, which leaves none for anyone else.
//!
//! No generation repeats, even when a slab is released or its run unmapped. So a stale ticket may
//! load its word at any time, and finds it either not owned or of a later generation.
//!
//! A slot with no generation left is retired when a ticket is next asked of it. Its slab's floor is
//! then the last generation, which keeps the slab from being used again once it is released.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::class::{Class, MAX_SIZE};
use crate::error::HandleError;
use crate::pages::{
    Dropper, GENERATION_SHIFT, MAX_RUNS, MAX_SLOTS, Marks, Page, Pages, RUN_SLABS, Slot,
    generation_of,
};
use crate::sync::AtomicU64;

const PINS: u64 = (1 << SIZE_SHIFT) - 1;
const SIZE_SHIFT: u32 = 20;
const SIZES: usize = 1 << 10;
const HAS_DROPPER: u64 = 1 << 30;
const OWNED: u64 = 1 << 31;

/// The places that one run spans.
const RUN_PLACES: u32 = (RUN_SLABS * MAX_SLOTS).next_power_of_two() as u32;
const _: () = assert!(MAX_SIZE < SIZES && MAX_RUNS as u64 * RUN_PLACES as u64 <= 1 << 32);

/// What the allocator has to know of an object that it owns.
#[derive(Clone, Copy)]
pub(crate) struct Contents {
    pub(crate) size_bytes: usize,
    pub(crate) dropper: Option<Dropper>,
}

/// A generation, then a slot's place in its allocator.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Ticket(u64);

impl Ticket {
    /// Gives the allocator the object in `slot`, unless the slot has no generation left.
    ///
    /// # Safety
    /// The caller owns `slot`, which is of `class`, and the object in it that `contents` describes.
    /// The object may be dropped by any thread at any later time.
    #[inline]
    pub(crate) unsafe fn issue(slot: Slot, class: Class, contents: Contents) -> Option<Self> {
        let generation = next_generation(slot, class)?;
        let (page, index) = (slot.page(), slot.index(class));
        let generation = u64::from(generation) << GENERATION_SHIFT;
        let mut word = generation | OWNED | (contents.size_bytes as u64) << SIZE_SHIFT;
        let mut marks = Marks::WORDS;
        if let Some(dropper) = contents.dropper {
            // SAFETY: the entry belongs to the owner of the slot.
            unsafe { page.dropper(index).write(dropper) };
            word |= HAS_DROPPER;
            marks = marks.with(Marks::DROPPERS);
        }
        marks.add_to(page);
        page.words()[index].store(word, Release);
        let place = page.run_index() * RUN_PLACES + (page.index() * MAX_SLOTS + index) as u32;
        Some(Self(generation | u64::from(place)))
    }

    #[inline]
    pub(crate) fn place(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    pub(crate) fn generation(self) -> u32 {
        generation_of(self.0)
    }

    /// # Safety
    /// The ticket was issued in the allocator that has `pages`.
    #[inline]
    pub(crate) unsafe fn entry(self, pages: &Pages) -> Entry<'_> {
        let place = (self.place() % RUN_PLACES) as usize;
        let (run, slab, index) = (self.place() / RUN_PLACES, place / MAX_SLOTS, place % MAX_SLOTS);
        // SAFETY: the slab has had this ticket.
        let word = &unsafe { pages.words(run, slab) }[index];
        Entry { word, pages, run, slab, index, generation: self.generation() }
    }
}

/// The word that a ticket names, whoever has the slot now.
pub(crate) struct Entry<'a> {
    word: &'a AtomicU64,
    pages: &'a Pages,
    run: u32,
    slab: usize,
    index: usize,
    generation: u32,
}

impl<'a> Entry<'a> {
    /// Makes the caller the owner of the slot, and returns it with the object's size.
    #[inline]
    pub(crate) fn claim(self) -> Result<(Slot, usize), HandleError> {
        self.update(|word| {
            (word & PINS == 0).then_some(word >> GENERATION_SHIFT << GENERATION_SHIFT)
        })
    }

    /// Keeps the slot from being claimed, and returns it with the object's size.
    #[inline]
    pub(crate) fn pin(self) -> Result<(Pin<'a>, Slot, usize), HandleError> {
        let (slot, size_bytes) = self.update(|word| (word & PINS != PINS).then(|| word + 1))?;
        Ok((Pin { word: self.word, pins: 1 }, slot, size_bytes))
    }

    /// The same, and keeps it from being pinned again.
    #[inline]
    pub(crate) fn pin_exclusively(self) -> Result<(Pin<'a>, Slot, usize), HandleError> {
        let (slot, size_bytes) = self.update(|word| (word & PINS == 0).then_some(word | PINS))?;
        Ok((Pin { word: self.word, pins: PINS }, slot, size_bytes))
    }

    #[inline]
    fn update(&self, change: impl Fn(u64) -> Option<u64>) -> Result<(Slot, usize), HandleError> {
        let is_current = |word| word & OWNED != 0 && generation_of(word) == self.generation;
        let change = |word| is_current(word).then(|| change(word))?;
        match self.word.fetch_update(Acquire, Relaxed, change) {
            Ok(word) => {
                // SAFETY: this slot's word was owned, and the caller has now claimed or pinned it.
                Ok(unsafe { object(self.pages.page(self.run, self.slab), self.index, word) })
            }
            Err(word) if is_current(word) => Err(HandleError::Busy),
            Err(_) => Err(HandleError::Stale),
        }
    }
}

pub(crate) struct Pin<'a> {
    word: &'a AtomicU64,
    pins: u64,
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        self.word.fetch_sub(self.pins, Release);
    }
}

/// The slot and size of an owned object.
///
/// # Safety
/// `word` is an owned value of the word at `index` of `page`.
#[inline]
unsafe fn object(page: Page, index: usize, word: u64) -> (Slot, usize) {
    let size_bytes = (word >> SIZE_SHIFT) as usize % SIZES;
    // SAFETY: the object was given this slot by its size.
    let slot = unsafe { Slot::at(page, Class::of(size_bytes).unwrap_unchecked(), index) };
    (slot, size_bytes)
}

#[inline]
fn next_generation(slot: Slot, class: Class) -> Option<u32> {
    let page = slot.page();
    let last = generation_of(page.words()[slot.index(class)].load(Relaxed));
    last.max(page.floor().load(Relaxed)).checked_add(1)
}

/// Drops every object that a ticket still owns. If destructors panic, the rest still run, and the
/// first panic then continues.
///
/// # Safety
/// Nothing else uses `pages`, now or later.
pub(crate) unsafe fn drop_owned(pages: impl Iterator<Item = Page>) {
    let mut first_panic = None;
    for page in pages.filter(|&page| Marks::of(page).contains(Marks::DROPPERS)) {
        for (index, word) in page.words().iter().enumerate() {
            let word = word.load(Acquire);
            if word & HAS_DROPPER == 0 {
                continue;
            }
            // SAFETY: only an owned word has a dropper, which was stored for this very object.
            let dropped = catch_unwind(AssertUnwindSafe(|| unsafe {
                let (slot, size_bytes) = object(page, index, word);
                page.dropper(index).read()(slot.address(), size_bytes);
            }));
            first_panic = first_panic.or(dropped.err());
        }
    }
    if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
        resume_unwind(panic);
    }
}
