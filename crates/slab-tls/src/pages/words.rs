//! What outlives a slab's handles: the generations in its words.
//!
//! When a slab leaves its epoch, its highest generation becomes its *floor*, and its words may turn
//! to zeros. The next generation is above both the word's and the floor, so none repeats.

use std::sync::atomic::Ordering::Relaxed;

use super::page::Page;

pub(crate) const GENERATION_SHIFT: u32 = 32;

#[inline]
pub(crate) fn generation_of(word: u64) -> u32 {
    (word >> GENERATION_SHIFT) as u32
}

/// Which per-slot tables have been written, and so need reading or discarding.
#[derive(Clone, Copy, Default)]
pub(crate) struct Marks(u8);

impl Marks {
    pub(crate) const WORDS: Self = Self(1);
    pub(crate) const DROPPERS: Self = Self(2);

    #[inline]
    pub(crate) fn of(page: Page) -> Self {
        Self(page.listing().marks.load(Relaxed))
    }

    #[inline]
    pub(crate) fn add_to(self, page: Page) {
        if !Self::of(page).contains(self) {
            page.listing().marks.fetch_or(self.0, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub(crate) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// What a slab leaves behind.
pub(super) struct Remains {
    pub(super) marks: Marks,
    /// Whether it has no generation left.
    pub(super) exhausted: bool,
}

/// Raises the floor of an empty slab to its highest generation, if it has had handles.
#[inline]
pub(super) fn fold_into_floor(page: Page) -> Option<Remains> {
    let marks = Some(Marks::of(page)).filter(|marks| marks.contains(Marks::WORDS))?;
    let generations = (page.words().iter()).map(|word| generation_of(word.load(Relaxed)));
    let floor = generations.fold(page.floor().load(Relaxed), u32::max);
    page.floor().store(floor, Relaxed);
    page.listing().marks.store(Marks::default().0, Relaxed);
    Some(Remains { marks, exhausted: floor == u32::MAX })
}
