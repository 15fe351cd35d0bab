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
//! claim begins.
//!
//! When a slab is released, its highest generation becomes its *floor* and its words may turn to
//! zeros. The next generation is above both the word's and the floor, so none repeats. A stale
//! ticket may load its word at any time, and finds it either not owned or of a later generation.
//!
//! A slot with no generation left is retired when a ticket is next asked of it. Its slab's floor is
//! then the last generation, which keeps the slab from being used again once it is released.

use std::alloc::{Layout, handle_alloc_error};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::pages::{MAX_RUNS, Pages};
use super::run::{MAX_SLOTS, RUN_SLABS};
use super::{Arena, Heap, Page, Slot};
use crate::HandleError;
use crate::class::{Class, MAX_SIZE, SLAB_BYTES};
use crate::sync::AtomicU64;

const PINS: u64 = (1 << SIZE_SHIFT) - 1;
const SIZE_SHIFT: u32 = 20;
const SIZES: usize = 1 << 10;
const HAS_DROPPER: u64 = 1 << 30;
const OWNED: u64 = 1 << 31;
const GENERATION_SHIFT: u32 = 32;

/// The places that one run spans.
const RUN_PLACES: u32 = (RUN_SLABS * MAX_SLOTS).next_power_of_two() as u32;
const _: () = assert!(MAX_SIZE < SIZES && MAX_RUNS as u64 * RUN_PLACES as u64 <= 1 << 32);

/// Drops the object of the given size at the given address.
pub(crate) type Dropper = unsafe fn(NonNull<u8>, usize);

/// What the allocator has to know of an object that it owns.
#[derive(Clone, Copy)]
pub(crate) struct Contents {
    pub(crate) size_bytes: usize,
    pub(crate) dropper: Option<Dropper>,
}

/// Which per-slot tables have been written, and so need reading or discarding.
#[derive(Clone, Copy)]
pub(super) struct Marks(u8);

impl Marks {
    pub(super) const NONE: Self = Self(0);
    pub(super) const WORDS: Self = Self(1);
    pub(super) const DROPPERS: Self = Self(2);

    #[inline]
    fn of(page: Page) -> Self {
        Self(page.header().marks.load(Relaxed))
    }

    #[inline]
    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub(super) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// A generation, then a slot's place in its heap.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Ticket(u64);

impl Ticket {
    /// Gives the allocator the object in `slot`.
    ///
    /// # Safety
    /// The caller owns `slot`, in `heap` and of `class`, and the object in it that `contents`
    /// describes. The object may be moved, and dropped by any thread at any later time.
    #[inline]
    pub(crate) unsafe fn issue(heap: &Heap, slot: Slot, class: Class, contents: Contents) -> Self {
        let (slot, generation) = match next_generation(slot, class) {
            Some(generation) => (slot, generation),
            // SAFETY: the caller's promise.
            None => unsafe { relocate(heap.arena_of(slot), slot, class) },
        };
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
        if !Marks::of(page).contains(marks) {
            page.header().marks.fetch_or(marks.0, Relaxed);
        }
        page.words()[index].store(word, Release);
        let place = page.run_index() * RUN_PLACES + (page.index() * MAX_SLOTS + index) as u32;
        Self(generation | u64::from(place))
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
    /// The ticket was issued in the heap that has `pages`.
    #[inline]
    pub(crate) unsafe fn entry(self, pages: &Pages) -> Entry<'_> {
        let place = (self.place() % RUN_PLACES) as usize;
        // SAFETY: the slab has held an object, so it is prepared.
        let page = unsafe { pages.run(self.place() / RUN_PLACES).page(place / MAX_SLOTS) };
        let index = place % MAX_SLOTS;
        Entry { word: &page.words()[index], page, index, generation: self.generation() }
    }
}

/// The word that a ticket names, whoever has the slot now.
pub(crate) struct Entry<'a> {
    word: &'a AtomicU64,
    page: Page,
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
        Ok((Pin(self.word), slot, size_bytes))
    }

    #[inline]
    fn update(&self, change: impl Fn(u64) -> Option<u64>) -> Result<(Slot, usize), HandleError> {
        let is_current = |word| word & OWNED != 0 && generation_of(word) == self.generation;
        let change = |word| is_current(word).then(|| change(word))?;
        match self.word.fetch_update(Acquire, Relaxed, change) {
            // SAFETY: the word was owned, and is the one of this slot.
            Ok(word) => Ok(unsafe { object(self.page, self.index, word) }),
            Err(word) if is_current(word) => Err(HandleError::Busy),
            Err(_) => Err(HandleError::Stale),
        }
    }
}

pub(crate) struct Pin<'a>(&'a AtomicU64);

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

#[inline]
fn generation_of(word: u64) -> u32 {
    (word >> GENERATION_SHIFT) as u32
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

/// Moves an object to a slot that has a generation left, and retires those that have none.
///
/// # Safety
/// As for [`Ticket::issue`].
#[cold]
unsafe fn relocate(arena: &Arena, from: Slot, class: Class) -> (Slot, u32) {
    // Held until the end, so that a closed epoch does not offer the same slot again.
    let mut spent = vec![from];
    let (to, generation) = loop {
        let Some(slot) = arena.take_regardless(class, from.page().header().home()) else {
            handle_alloc_error(Layout::new::<[u8; SLAB_BYTES]>());
        };
        match next_generation(slot, class) {
            Some(generation) => break (slot, generation),
            None => spent.push(slot),
        }
    };
    // SAFETY: the caller owns both slots, which are distinct and of one class.
    unsafe { (to.address()).copy_from_nonoverlapping(from.address(), class.size()) };
    for slot in spent {
        arena.retire(slot, class);
    }
    (to, generation)
}

/// What a slab leaves behind when it is released.
pub(super) struct Remains {
    pub(super) marks: Marks,
    pub(super) exhausted: bool,
}

/// Raises the floor of an empty slab to its highest generation, so that its words can go.
pub(super) fn fold_into_floor(page: Page) -> Remains {
    let marks = Marks::of(page);
    let mut floor = 0;
    if marks.contains(Marks::WORDS) {
        let generations = (page.words().iter()).map(|word| generation_of(word.load(Relaxed)));
        floor = generations.fold(page.floor().load(Relaxed), u32::max);
        page.floor().store(floor, Relaxed);
        page.header().marks.store(Marks::NONE.0, Relaxed);
    }
    let exhausted = floor == u32::MAX;
    Remains { marks, exhausted }
}

/// Drops every object that a ticket still owns. If destructors panic, the rest still run, and the
/// first panic then continues.
///
/// # Safety
/// Nothing else uses `pages`, now or later.
pub(super) unsafe fn drop_owned(pages: impl Iterator<Item = Page>) {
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

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{Slab, SlabBox};

    fn slot_of<T>(object: &T) -> Slot {
        // SAFETY: each test passes an object that is in a slab.
        unsafe { Slot::from_address(NonNull::from(object).cast()) }
    }

    /// Lets the slot of `boxed` have one more handle, as four billion earlier ones would.
    fn wear_out<T>(boxed: &SlabBox<'_, T>) -> Slot {
        let slot = slot_of::<T>(boxed);
        let word = &slot.page().words()[slot.index(Class::of(size_of::<T>()).unwrap())];
        word.store(u64::from(u32::MAX - 1) << GENERATION_SHIFT, Relaxed);
        slot
    }

    #[test]
    fn a_slot_retires_rather_than_let_its_generation_wrap() {
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        let boxed = slab.alloc(epoch, String::from("kept")).unwrap();
        let worn = wear_out(&boxed);
        let last = SlabBox::into_handle(boxed);
        assert_eq!(slot_of(&*slab.get(last).unwrap()), worn);

        let moved = SlabBox::into_handle(slab.take(last).unwrap());
        assert_ne!(slot_of(&*slab.get(moved).unwrap()), worn);
        assert_eq!(slab.free(last), Err(HandleError::Stale));
        assert_eq!(slab.stats().epochs[0].live_objects, 1);
        assert_eq!(*slab.take(moved).unwrap(), "kept");

        slab.trim();
        let others: Vec<_> = (0..200).map(|n| slab.alloc(epoch, n).unwrap()).collect();
        assert!(others.iter().all(|other| slot_of(&**other) != worn));
        drop(others);
        assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
        let next = slab.alloc(slab.open_epoch().unwrap(), 0).unwrap();
        assert_ne!(slot_of(&*next).page(), worn.page());
    }

    #[test]
    fn an_object_leaves_a_retired_slot_even_in_a_closed_epoch_at_the_limit() {
        let slab = Slab::builder().limit_bytes(SLAB_BYTES).build().unwrap();
        let epoch = slab.open_epoch().unwrap();
        let boxes = [0, 1, 2, 3, 4].map(|n| slab.alloc(epoch, [n as u8; MAX_SIZE]).unwrap());
        slab.close_epoch(epoch).unwrap();
        let renew = |boxed| {
            wear_out(&boxed);
            SlabBox::into_handle(slab.take(SlabBox::into_handle(boxed)).unwrap())
        };
        for (handle, n) in boxes.map(renew).into_iter().zip(0..) {
            assert_eq!(*slab.take(handle).unwrap(), [n; MAX_SIZE]);
        }
        assert_eq!((slab.len(), slab.stats().slabs), (0, 0));
    }
}
