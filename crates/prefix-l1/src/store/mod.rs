//! The tree of cached runs, kept in a sharded map.
//!
//! A *run* is a stretch of blocks that was new to the cache in one call. It hangs from a cut in its
//! parent (or from the start of the text) and is filed under a hash of the parent, that cut and its
//! own first block. The hash only finds a candidate. A match needs the parent's id, which is never
//! used twice, the same offset, and the run's [`witness`] for every byte. By induction from the
//! root, a text that reaches a cut in a run equals the text that the run was made from, up to and
//! including the character after the cut.
//!
//! Readers hold one shard's read lock at a time. Writers first take the one mutex around the
//! [`Ledger`], so that the tree's shape and its byte count change together.

mod admission;
mod ledger;
mod run;
mod witness;

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use dashmap::DashMap;
use foldhash::quality::RandomState;

use self::admission::{Admission, CROWDED, SizeClass};
use self::ledger::{Ledger, Writer};
use self::run::Run;
pub(crate) use self::run::{Link, Mark};
use self::witness::Witness;
use crate::boundary::past_next_char;
use crate::builder::Config;

/// The text after which a run ends at the next cut. A run is evicted as a whole, so this bounds
/// the cold text that a hot prefix can keep alive.
const RUN_BYTES: usize = 16 * 1024;

type Map = DashMap<u64, Box<Run>, foldhash::fast::RandomState>;

/// A run's first block: where it lies in the text, and its hash.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Address {
    start: usize,
    end: usize,
    hash: u64,
}

/// A run that is not in the store yet.
pub(crate) struct Draft {
    address: Address,
    run: Box<Run>,
}

impl Draft {
    pub(crate) fn heap_bytes(&self) -> usize {
        self.run.heap_bytes()
    }
}

/// The result of looking up one block.
pub(crate) enum Found {
    Nothing,
    Partial(Partial),
    /// The run is exactly the rest of the text, and its ids have been copied.
    Whole,
}

/// A run that the text follows for at least one block.
pub(crate) struct Partial {
    pub(crate) link: Link,
    /// The offset up to which the text is known to equal the run's.
    pub(crate) matched: usize,
    /// The last mark that the text shares. The ids up to it have been copied.
    pub(crate) reached: Mark,
    /// The mark after `reached`, or the run's end.
    pub(crate) next: Mark,
    pub(crate) crowded: bool,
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
    map: Map,
    admission: Admission,
    /// Ticks whenever a run joins the eviction queue. Readers stamp the runs they use with it.
    clock: CachePadded<AtomicU64>,
    ledger: CachePadded<Mutex<Ledger>>,
    totals: CachePadded<Totals>,
}

impl Store {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            config: *config,
            hasher: RandomState::default(),
            map: Map::with_hasher_and_shard_amount(Default::default(), config.shards),
            admission: Admission::new(),
            clock: CachePadded::default(),
            ledger: CachePadded::default(),
            totals: CachePadded::default(),
        }
    }

    #[inline]
    pub(crate) fn address(&self, text: &str, block: Range<usize>) -> Address {
        Address {
            start: block.start,
            end: block.end,
            hash: self.hasher.hash_one(&text.as_bytes()[block]),
        }
    }

    #[inline]
    fn key(&self, parent: Option<Link>, address: Address) -> u64 {
        self.hasher.hash_one((
            parent.map_or(0, |parent| parent.id.get()),
            address.start,
            address.hash,
        ))
    }

    /// Looks for the run that goes on from `parent` with the block at `address`, and appends to
    /// `ids` as many of its ids as are known to be the text's.
    pub(crate) fn find(
        &self,
        parent: Option<Link>,
        address: Address,
        text: &str,
        ids: &mut Vec<u32>,
    ) -> Found {
        let key = self.key(parent, address);
        let Some(run) = self.map.get(&key) else {
            return Found::Nothing;
        };
        if run.parent != parent || run.start != address.start {
            return Found::Nothing;
        }
        let matched = run.witness.matched(text, address, self.config.granularity);
        if matched < address.end {
            return Found::Nothing;
        }
        run.touch(self.clock.load(Relaxed));
        if self.config.l0 && matched == text.len() && run.end().offset == text.len() {
            append(ids, &run.ids, 0);
            return Found::Whole;
        }
        let (reached, next) = run.marks_around(text, matched);
        append(ids, &run.ids[..reached.count], text.len() - reached.offset);
        Found::Partial(Partial {
            link: Link { key, id: run.id },
            matched,
            reached,
            next,
            crowded: run.children.load(Relaxed) >= CROWDED,
        })
    }

    /// Appends the run's ids from `partial.reached` to `partial.next`, and returns its text from
    /// `from` to `partial.next`. Does nothing if the run is gone or that text is not known.
    pub(crate) fn copy_to_next_mark(
        &self,
        partial: &Partial,
        text: &str,
        from: usize,
        ids: &mut Vec<u32>,
    ) -> Option<String> {
        let Partial { link, matched, reached, next, .. } = *partial;
        let run = self.map.get(&link.key).filter(|run| run.id == link.id)?;
        let tail = if next.offset <= matched {
            &text[from..next.offset]
        } else {
            &run.witness.text()?[from - run.start..next.offset - run.start]
        };
        append(ids, &run.ids[reached.count..next.count], text.len() - from);
        Some(tail.to_owned())
    }

    /// Whether to store a run that would hang from `parent` with the block at `address`.
    pub(crate) fn admits(
        &self,
        parent: Option<Link>,
        crowded: bool,
        address: Address,
        text: &str,
    ) -> bool {
        match parent {
            None => self.admission.admits_root(self.key(parent, address), self.class(text.len())),
            Some(_) => !crowded || self.admission.admits_to_crowd(self.key(parent, address)),
        }
    }

    /// The class of the first run of a text of `bytes`.
    fn class(&self, bytes: usize) -> SizeClass {
        SizeClass::of(bytes.min(self.run_bytes()))
    }

    /// The length of text after which a run should end.
    pub(crate) fn run_bytes(&self) -> usize {
        RUN_BYTES.min(self.config.max_bytes / 16)
    }

    /// The heap that a chain of runs may hold, so that one huge text cannot flush all others.
    pub(crate) fn chain_bytes(&self) -> usize {
        self.config.max_bytes / 2
    }

    /// A run from `address` to `cut`, or to the end of the text. `None` if it could never fit.
    pub(crate) fn draft(
        &self,
        address: Address,
        text: &str,
        cut: Option<usize>,
        ids: &[u32],
        marks: &[Mark],
    ) -> Option<Draft> {
        let end = cut.unwrap_or(text.len());
        let covered = &text[..cut.map_or(end, |cut| past_next_char(text, cut))];
        let heap_bytes = size_of_val(ids) + Witness::least_bytes(&self.config, end - address.start);
        if heap_bytes > self.config.max_bytes {
            return None;
        }
        let witness = Witness::new(&self.config, covered, address);
        let run = Run::new(address.start..end, cut.is_some(), witness, ids, marks)?;
        Some(Draft { address, run })
    }

    /// Records `marks`, and hangs the chain of `drafts` from `parent`, as far as they fit.
    pub(crate) fn commit(
        &self,
        marks: Vec<(Link, Mark)>,
        mut parent: Option<Link>,
        drafts: Vec<Draft>,
    ) {
        self.write(|writer| {
            for (link, mark) in marks {
                writer.add_mark(link, mark);
            }
            for Draft { address, run } in drafts {
                parent = writer.insert(self.key(parent, address), parent, run);
                if parent.is_none() {
                    break;
                }
            }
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
}

/// Appends `cached`, leaving room for a template and for the ids of `rest_bytes` more text, so
/// that a hit seldom allocates twice.
fn append(ids: &mut Vec<u32>, cached: &[u32], rest_bytes: usize) {
    if ids.capacity() - ids.len() < cached.len() {
        // Some scripts take an id for each byte, and English one for every four or five.
        ids.reserve(cached.len() + rest_bytes.min(512).max(rest_bytes / 3) + 16);
    }
    ids.extend_from_slice(cached);
}

#[cfg(test)]
mod tests;
