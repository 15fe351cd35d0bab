//! The cached runs, and the index that finds them by their content.
//!
//! A *run* is a stretch of text that was new to the cache in one call, with its ids. It is filed under
//! the text at its start, under its [`anchor`]s, and under the text at each cut where others have
//! been found to enter it. A key only finds a candidate. What a text shares with that is settled by
//! the run's [`witness`], byte by byte.
//!
//! Readers hold one shard's read lock at a time, and never while the tokenizer runs. Writers first take the one mutex
//! around the [`Ledger`], so that the contents and their byte count change together.

mod admission;
mod anchor;
mod index;
mod ledger;
mod marks;
mod run;
mod witness;

use std::hash::{BuildHasher, Hasher};
use std::iter;
use std::num::NonZeroU32;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::{ArcSwapOption, Guard};
use crossbeam_utils::CachePadded;
use dashmap::DashMap;
use foldhash::quality::RandomState;
use smallvec::{SmallVec, smallvec};

use self::admission::{Admission, Class};
pub(crate) use self::anchor::Anchor;
use self::anchor::{NEAR_WINDOWS, Windows};
pub(crate) use self::index::Key;
use self::index::{Address, Index};
use self::ledger::{Ledger, Writer};
pub(crate) use self::marks::Mark;
pub(crate) use self::run::{Overlap, Stretch};
use self::run::{Place, Run};
use self::witness::Witness;
use crate::builder::{Config, RUN_BYTES};
use crate::segment::Kind;

const LOOKAHEAD: usize = 16;

type Map = DashMap<u64, Arc<Run>, foldhash::fast::RandomState>;

/// Equal bytes get different keys in different roles.
#[derive(Clone, Copy)]
enum Role {
    Anchor,
    StartOfText,
    Cut,
}

/// A run that is not in the store yet.
pub(crate) struct Draft {
    run: Run,
    /// Each with its offset in the run. The first is that of its start.
    keys: SmallVec<[(Key, u16); 4]>,
}

/// What a call adds to the store if it succeeds.
#[derive(Default)]
pub(crate) struct Changes {
    runs: Vec<Draft>,
    ways_in: Vec<(Key, Address)>,
}

impl Changes {
    pub(crate) fn add_run(&mut self, draft: Draft) {
        self.runs.push(draft);
    }

    /// Files the run of `overlap` under `key`, at the text's offset `cut`.
    pub(crate) fn add_way_in(&mut self, key: Key, overlap: &Overlap, cut: usize) {
        if let Ok(offset) = overlap.in_run(cut).try_into() {
            self.ways_in.push((key, Address { run: overlap.run.id, offset }));
        }
    }
}

/// What writers publish for [`Stats`](crate::Stats), so that reading it takes no lock.
#[derive(Default)]
struct Totals {
    runs: AtomicUsize,
    heap_bytes: AtomicUsize,
    evictions: AtomicU64,
}

pub(crate) struct Store {
    config: Config,
    hasher: RandomState,
    windows: Windows,
    /// The runs, by id.
    map: Map,
    index: ArcSwapOption<Index>,
    admission: Admission,
    ledger: CachePadded<Mutex<Ledger>>,
    totals: CachePadded<Totals>,
}

impl Store {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            config: *config,
            hasher: RandomState::default(),
            windows: Windows::new(config.granularity, config.fast_engine),
            map: Map::with_hasher_and_shard_amount(Default::default(), config.shards),
            index: ArcSwapOption::empty(),
            admission: Admission::new(config),
            ledger: CachePadded::default(),
            totals: CachePadded::default(),
        }
    }

    #[inline]
    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader { store: self, index: self.index.load() }
    }

    /// Makes the `changes`, as far as they fit.
    #[inline]
    pub(crate) fn commit(&self, changes: Changes) {
        if changes.runs.is_empty() && changes.ways_in.is_empty() {
            return;
        }
        self.write(|writer| {
            // The end of a text goes first, because it is the least likely to be shared.
            changes.runs.into_iter().rev().for_each(|draft| writer.insert(draft));
            changes.ways_in.into_iter().for_each(|(key, address)| writer.add_way_in(key, address));
        });
    }

    pub(crate) fn clear(&self) {
        self.write(|writer| writer.clear());
    }

    fn write(&self, change: impl FnOnce(&mut Writer<'_>)) {
        // No user code runs under this lock, so it is poisoned only by a fault in the ledger, and
        // no match depends on the ledger.
        let mut ledger = self.ledger.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut Writer::new(self, &mut ledger));
        self.totals.runs.store(ledger.runs(), Relaxed);
        self.totals.heap_bytes.store(ledger.heap_bytes(), Relaxed);
        self.totals.evictions.store(ledger.evictions(), Relaxed);
    }

    pub(crate) fn len(&self) -> usize {
        self.totals.runs.load(Relaxed)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.totals.heap_bytes.load(Relaxed)
    }

    pub(crate) fn evictions(&self) -> u64 {
        self.totals.evictions.load(Relaxed)
    }

    #[inline]
    fn key(&self, role: Role, kind: Kind, attempt: u8, bytes: &[u8]) -> Key {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(bytes);
        hasher.write_u32(u32::from_le_bytes([role as u8, kind as u8, attempt, 0]));
        Key(NonZeroU32::new(hasher.finish() as u32).unwrap_or(NonZeroU32::MIN))
    }

    #[inline]
    fn anchor(&self, kind: Kind, text: &[u8], offset: usize) -> Anchor {
        let bytes = &text[offset..offset + self.windows.key_bytes()];
        Anchor { offset, key: self.key(Role::Anchor, kind, 0, bytes) }
    }
}

/// A run that a text has followed to its end.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    id: u64,
    successor: u64,
}

impl Link {
    #[inline]
    pub(crate) fn of(run: &Run) -> Self {
        Self { id: run.id, successor: run.successor.load(Relaxed) }
    }
}

/// The store as one walk sees it. It holds no lock.
pub(crate) struct Reader<'a> {
    store: &'a Store,
    index: Guard<Option<Arc<Index>>>,
}

impl Reader<'_> {
    /// The key of `text[range]`, which starts at a cut or at the start of the text.
    #[inline]
    pub(crate) fn key_at_cut(
        &self,
        kind: Kind,
        text: &str,
        range: Range<usize>,
        attempt: u8,
    ) -> Key {
        let role = if range.start == 0 { Role::StartOfText } else { Role::Cut };
        let with_lead = range.start.saturating_sub(1)..range.end;
        self.store.key(role, kind, attempt, &text.as_bytes()[with_lead])
    }

    /// The anchors to look up for `range`, which may reach past the end of `text` and follows
    /// `unknown_bytes` of text in which nothing was found.
    #[inline]
    pub(crate) fn probes(
        &self,
        kind: Kind,
        text: &str,
        range: Range<usize>,
        unknown_bytes: usize,
    ) -> impl Iterator<Item = Anchor> {
        let (store, text) = (self.store, text.as_bytes());
        let mut anchors = store
            .windows
            .of_text(text, range, unknown_bytes)
            .map(move |offset| store.anchor(kind, text, offset));
        // Once the nearest have led nowhere, it runs a few anchors ahead of its caller.
        let (mut ahead, mut taken) = ([None; LOOKAHEAD], 0);
        iter::from_fn(move || {
            taken += 1;
            let Some(far) = usize::checked_sub(taken, NEAR_WINDOWS + 1) else {
                return anchors.next();
            };
            if far % LOOKAHEAD == 0 {
                ahead.fill_with(|| anchors.next());
                if let Some(index) = self.index.as_ref() {
                    index.warm(ahead.iter().flatten().map(|anchor| anchor.key));
                }
            }
            ahead[far % LOOKAHEAD]
        })
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<Place> {
        let Address { run, offset } = self.index.as_ref()?.get(key)?;
        Some(Place { run: Arc::clone(&*self.store.map.get(&run)?), offset: offset.into() })
    }

    /// If the run that followed `link` last time does so again at `position`, gives `take` its ids and
    /// the bytes that they stand for. A chat has a run for each turn, and this step needs no key.
    #[inline]
    pub(crate) fn follow(
        &self,
        link: Link,
        (kind, text, position): (Kind, &str, usize),
        take: impl FnOnce(&[u32], usize),
    ) -> Option<Link> {
        let run = (link.successor != 0).then(|| self.store.map.get(&link.successor))??;
        let last = run.continues(kind, text, position)?;
        let bytes = last.offset.checked_sub(run.start().offset).filter(|&bytes| bytes > 0)?;
        take(run.ids().get(..last.count)?, bytes);
        self.touch(&run);
        Some(Link::of(&run))
    }

    /// Notes that a text went on from `link` to the start of `run`. A run shorter than a block is left
    /// to its key, which could lead to a longer one.
    pub(crate) fn link(&self, link: Link, run: &Run) {
        if link.successor != run.id
            && run.range().len() >= self.store.config.granularity
            && let Some(before) = self.store.map.get(&link.id)
        {
            before.successor.store(run.id, Relaxed);
        }
    }

    /// Notes that a text has taken ids from `run`.
    #[inline]
    pub(crate) fn touch(&self, run: &Run) {
        if run.touch() {
            self.store.admission.note_return(Class::of(run.range()));
        }
    }

    /// Whether to store the stretch at `range` of a text under `key`.
    pub(crate) fn admits(&self, key: Key, range: Range<usize>, anchors: &[Anchor]) -> bool {
        self.store.admission.admits(Class::of(range), key, anchors)
    }

    /// About the heap that runs take for `text_bytes` of text with `ids`.
    #[inline]
    pub(crate) fn estimate_heap(&self, text_bytes: usize, ids: usize) -> usize {
        let marks_and_keys = text_bytes / 4;
        Witness::heap_for(&self.store.config, text_bytes)
            .saturating_add(marks_and_keys)
            .saturating_add(ids.saturating_mul(size_of::<u32>()))
    }

    /// A run of `stretch`, to be filed under `key`. `None` if it could never fit.
    pub(crate) fn draft(&self, key: Key, stretch: Stretch<'_>, marks: &[Mark]) -> Option<Draft> {
        let Self { store, .. } = self;
        let Stretch { kind, text, ref range, ids } = stretch;
        let least = Witness::heap_for(&store.config, range.len()).saturating_add(size_of_val(ids));
        if least > store.config.max_bytes {
            return None;
        }
        let run = Run::new(&store.config, &stretch, marks);
        let lead = run.start().offset;
        let mut keys: SmallVec<_> = smallvec![(key, lead as u16)];
        // A run is longer only where it has no cut.
        let anchored = range.start..range.end.min(range.start + RUN_BYTES);
        if store.config.l1 && range.len() >= store.config.granularity {
            let text = &text.as_bytes()[..range.end];
            keys.extend(store.windows.of_run(text, anchored).map(|offset| {
                (store.anchor(kind, text, offset).key, (offset - range.start + lead) as u16)
            }));
        }
        Some(Draft { run, keys })
    }
}

#[cfg(test)]
mod tests;
