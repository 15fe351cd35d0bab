//! Which new runs are stored at once, and which only when they are seen again.
//!
//! Storing a run takes time, and pushes out entries that may be in use. So each class of runs has a
//! *patience*, which runs that never come back use up and runs that do restore. A class that is out
//! of patience stores a stretch only at its second sighting. Classes go by length, because a flood
//! of one-line questions says nothing about a long system prompt.
//!
//! A wrong answer here only stores a run early or late, so races are harmless.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32};

use arc_swap::ArcSwapOption;
use crossbeam_utils::CachePadded;

use super::anchor::Anchor;
use super::index::Key;
use crate::builder::{Config, RUN_BYTES};

/// How many runs in a row may go unused before new ones have to wait.
const PATIENCE: u32 = 2048;

/// How many unused runs one that came back makes up for, with a slow engine and with a fast one.
const REWARD: u32 = 16;
const FAST_REWARD: u32 = 4;

/// With a fast engine a run counts once for each so many bytes, and at least [`FAST_WEIGHT`] times.
const FAST_UNIT_BYTES: usize = 128;
const FAST_WEIGHT: u32 = 4;

/// Lengths are classed by powers of four.
const LENGTHS: usize = RUN_BYTES.ilog2() as usize / 2 + 1;

/// Only some of a passage's anchors are the same at each sighting.
const MOST_UNSEEN: u32 = 2;

const MAX_SLOTS: usize = 1 << 17;

/// What admission knows of a run.
#[derive(Clone, Copy)]
pub(super) struct Class {
    starts_text: bool,
    bytes: usize,
}

impl Class {
    /// The class of the stretch at `range` of a text, or of a run.
    pub(super) fn of(range: Range<usize>) -> Self {
        Self { starts_text: range.start == 0, bytes: range.len().min(RUN_BYTES) }
    }
}

pub(super) struct Admission {
    /// Whether storing a text costs a good part of what tokenizing it does.
    fast_engine: bool,
    shortest_passage: usize,
    patience: CachePadded<[[AtomicU32; LENGTHS]; 2]>,
    /// Made when it is first needed. Until then every run is admitted.
    doorkeeper: ArcSwapOption<Doorkeeper>,
}

impl Admission {
    pub(super) fn new(config: &Config) -> Self {
        let patience = [const { [const { AtomicU32::new(PATIENCE) }; LENGTHS] }; 2];
        Self {
            fast_engine: config.fast_engine,
            shortest_passage: config.shortest_passage(),
            patience: patience.into(),
            doorkeeper: ArcSwapOption::empty(),
        }
    }

    /// Whether to store a stretch that would be filed under `key`, and has these `anchors`.
    pub(super) fn admits(&self, class: Class, key: Key, anchors: &[Anchor]) -> bool {
        if !self.is_out_of_patience(class) {
            return true;
        }
        let doorkeeper = self.doorkeeper.load();
        let Some(doorkeeper) = doorkeeper.as_ref() else {
            return true;
        };
        let came_back = doorkeeper.check_in(key);
        if came_back {
            self.note_return(class);
        }
        // Anchors that were seen, with few between them that were not, are a passage if they span one.
        // Otherwise they are a common phrase.
        let (mut streak, mut unseen, mut holds_a_passage) = (0, MOST_UNSEEN + 1, false);
        for &Anchor { offset, key } in anchors {
            let seen = doorkeeper.check_in(key);
            if seen && unseen > MOST_UNSEEN {
                streak = offset;
            }
            unseen = if seen { 0 } else { unseen + 1 };
            holds_a_passage |= seen && offset - streak >= self.shortest_passage;
        }
        came_back || holds_a_passage
    }

    pub(super) fn note_stored(&self, class: Class) {
        if self.pays_in_advance(class) {
            self.spend(class);
        }
    }

    pub(super) fn note_evicted_unused(&self, class: Class) {
        if !self.pays_in_advance(class) {
            self.spend(class);
        }
    }

    /// Learns that a run came back for the first time.
    pub(super) fn note_return(&self, class: Class) {
        let reward = self.weight(class) * if self.fast_engine { FAST_REWARD } else { REWARD };
        let patience = self.patience(class);
        let now = patience.load(Relaxed);
        if now < PATIENCE {
            patience.store(PATIENCE.min(now + reward), Relaxed);
        }
    }

    /// Beside a slow engine storing is nearly free, so the start of a text is given until its
    /// eviction to come back. What follows a cached passage is mostly a question that never does.
    fn pays_in_advance(&self, class: Class) -> bool {
        self.fast_engine || !class.starts_text
    }

    fn spend(&self, class: Class) {
        let patience = self.patience(class);
        patience.store(patience.load(Relaxed).saturating_sub(self.weight(class)), Relaxed);
    }

    fn weight(&self, class: Class) -> u32 {
        if self.fast_engine { FAST_WEIGHT.max((class.bytes / FAST_UNIT_BYTES) as u32) } else { 1 }
    }

    fn patience(&self, class: Class) -> &AtomicU32 {
        &self.patience[usize::from(class.starts_text)][(class.bytes | 1).ilog2() as usize / 2]
    }

    pub(super) fn is_out_of_patience(&self, class: Class) -> bool {
        self.patience(class).load(Relaxed) == 0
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
        self.patience.iter().flatten().for_each(|patience| patience.store(PATIENCE, Relaxed));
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
    #[inline]
    fn check_in(&self, Key(key): Key) -> bool {
        let slot = &self.tags[key.get() as usize & (self.tags.len() - 1)];
        let tag = (key.get() >> 16) as u16;
        let seen = slot.load(Relaxed) == tag;
        slot.store(tag, Relaxed);
        seen
    }
}
