//! Which new runs are stored at once, and which only when they are seen again.
//!
//! With a fast engine, storing a text costs a good part of what tokenizing it does, and it pushes
//! out entries that may be in use. So a run must wait for its second sighting where first sightings
//! have proved not to come back:
//!
//! - under a *crowded* parent, whose thousands of different endings are mostly one-off questions;
//! - at the start of a text, while a full cache keeps evicting texts of about its length that
//!   nothing ever matched. A flood of one-line texts says nothing about a long system prompt.
//!
//! A wrong answer here only stores a run early or late, so races are harmless.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

use arc_swap::ArcSwapOption;
use crossbeam_utils::CachePadded;

use super::RUN_BYTES;

/// With this many runs hanging from it, a run is crowded.
pub(super) const CROWDED: u32 = 2048;

/// How many unmatched texts in a row are evicted before new ones have to wait.
const PATIENCE: u32 = 2048;

/// How many unmatched texts one that came back makes up for.
const REWARD: u32 = 16;

const MAX_SLOTS: usize = 1 << 16;

/// Runs whose lengths lie between the same two powers of four.
#[derive(Clone, Copy)]
pub(super) struct SizeClass(usize);

impl SizeClass {
    const COUNT: usize = Self::of(RUN_BYTES).0 + 1;

    /// `bytes` is at most [`RUN_BYTES`].
    pub(super) const fn of(bytes: usize) -> Self {
        Self((bytes | 1).ilog2() as usize / 2)
    }
}

pub(super) struct Admission {
    patience: CachePadded<[AtomicU32; SizeClass::COUNT]>,
    /// Made when it is first needed. Until then every run is admitted.
    doorkeeper: ArcSwapOption<Doorkeeper>,
}

impl Admission {
    pub(super) fn new() -> Self {
        let patience = [const { AtomicU32::new(PATIENCE) }; SizeClass::COUNT];
        Self { patience: patience.into(), doorkeeper: ArcSwapOption::empty() }
    }

    /// Whether to store a run that starts a text.
    pub(super) fn admits_root(&self, key: u64, class: SizeClass) -> bool {
        if !self.is_out_of_patience(class) {
            return true;
        }
        let came_back = self.check_in(key);
        if came_back == Some(true) {
            self.note_root(class, true);
        }
        came_back.unwrap_or(true)
    }

    /// Whether to store a run that hangs from a crowded parent.
    pub(super) fn admits_to_crowd(&self, key: u64) -> bool {
        self.check_in(key).unwrap_or(true)
    }

    /// Whether `key` was recently offered and turned away. It has been now. `None` if there is
    /// no doorkeeper yet.
    fn check_in(&self, key: u64) -> Option<bool> {
        self.doorkeeper.load().as_ref().map(|doorkeeper| doorkeeper.check_in(key))
    }

    /// Learns whether the start of one text came back.
    pub(super) fn note_root(&self, class: SizeClass, came_back: bool) {
        let patience = self.patience[class.0].load(Relaxed);
        let patience =
            if came_back { PATIENCE.min(patience + REWARD) } else { patience.saturating_sub(1) };
        self.patience[class.0].store(patience, Relaxed);
    }

    pub(super) fn is_out_of_patience(&self, class: SizeClass) -> bool {
        self.patience[class.0].load(Relaxed) == 0
    }

    /// The heap of the doorkeeper of a cache of `max_bytes`.
    pub(super) fn doorkeeper_bytes(max_bytes: usize) -> usize {
        let arc = 2 * size_of::<usize>() + size_of::<Doorkeeper>();
        arc + slots(max_bytes) * size_of::<AtomicU16>()
    }

    pub(super) fn hire_doorkeeper(&self, max_bytes: usize) {
        let tags = (0..slots(max_bytes)).map(|_| AtomicU16::new(0)).collect();
        self.doorkeeper.store(Some(Arc::new(Doorkeeper { tags })));
    }

    pub(super) fn reset(&self) {
        self.patience.iter().for_each(|patience| patience.store(PATIENCE, Relaxed));
        self.doorkeeper.store(None);
    }
}

/// About one for each small run that the cache could hold.
fn slots(max_bytes: usize) -> usize {
    (max_bytes / 256).next_power_of_two().min(MAX_SLOTS)
}

/// A lossy memory of keys that were seen once.
struct Doorkeeper {
    /// Direct-mapped, and a power of two long.
    tags: Box<[AtomicU16]>,
}

impl Doorkeeper {
    /// Remembers `key`, and says whether it was remembered already.
    fn check_in(&self, key: u64) -> bool {
        let slot = &self.tags[key as usize & (self.tags.len() - 1)];
        let tag = (key >> 48) as u16;
        let seen = slot.load(Relaxed) == tag;
        slot.store(tag, Relaxed);
        seen
    }
}
