//! One shard's eviction policy: plain single-threaded code over the slots of its table.
//!
//! It is S3-FIFO with a TinyLFU frequency sketch.
//!
//! ```text
//! new key -> small --a hit, or a ghost that outscores the main queue's victim--> main
//!              |                                                                  |
//!              +---------------------------> ghosts <-----------------------------+
//! ```
//!
//! It differs from S3-FIFO in these ways:
//!
//! - A key with a ghost entry also starts in the small queue, and the sketch decides whether it moves
//!   on. So a miss is looked up when its entry *leaves* that queue. One cache line then serves both to
//!   find the old ghost and to leave the new one, and its address is known early enough to ask for it.
//! - The small queue's share follows the ghost hits, and both queues leave ghosts.
//! - Hits among the newest 2% of the entries do not count, because a burst of references just after
//!   a miss says little about later use.

mod doorkeeper;
mod history;
mod queue;
mod split;

pub(crate) use self::doorkeeper::Doorkeeper;
use self::history::History;
use self::queue::{BATCH, Popped, Queue, visit_batch};
use self::split::{Region, Split};
use crate::entry::node::{MAX_FREQUENCY, NodeId, NodeRef, Place};
use crate::table::{Moves, Slot, Table};

/// One entry in this many is too new for its hits to count.
const NEWEST_DIVISOR: usize = 48;
/// A key with this count in the sketch comes back regularly.
const REGULAR_COUNT: u64 = 3;
const MARGIN_DIVISOR: u64 = 5;

/// Which entries a full cache prefers to keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// Those that are used again and again. A new key that is not soon read may go after a small
    /// part of the capacity has been written, so scans and loops do little harm.
    #[default]
    Frequency,
    /// Those that were written or read lately, much as an LRU would. A new key stays at least until
    /// about half of the capacity has been written. For one-time tokens and dedupe windows.
    Recency,
}

#[repr(C)]
pub(crate) struct Queues {
    small: Queue,
    main: Queue,
    /// Made at the first eviction, when the number of entries that fit is known.
    /// [`Policy::Recency`] has none.
    history: Option<History>,
    split: Split,
    policy: Policy,
    admitted: u8,
    /// Where the next sample of the queues starts.
    sampled: u32,
}

#[inline]
fn newest_len<K, V>(table: &Table<K, V>) -> usize {
    table.len() / NEWEST_DIVISOR + 1
}

impl Queues {
    pub(crate) fn new(policy: Policy) -> Self {
        Self {
            small: Queue::default(),
            main: Queue::default(),
            history: None,
            split: Split::default(),
            policy,
            admitted: 0,
            sampled: 0,
        }
    }

    /// Leaves empty queues in the place of these.
    pub(crate) fn take(&mut self) -> Self {
        core::mem::replace(self, Self::new(self.policy))
    }

    #[inline]
    fn weight(&self) -> u64 {
        self.small.weight + self.main.weight
    }

    /// Takes in the new entry at `slot`. `share` gives the shard's part of the capacity.
    #[inline(always)]
    pub(crate) fn admit<K, V>(
        &mut self,
        table: &Table<K, V>,
        slot: Slot,
        weight: u64,
        share: impl FnOnce() -> u64,
    ) {
        if self.history.is_some() {
            self.forget_early_hits(table);
            self.small.push(slot, weight);
        } else {
            self.admit_without_history(table, slot, weight, share());
        }
    }

    /// Resets the frequency of the entries that are about to stop being the newest.
    #[inline]
    fn forget_early_hits<K, V>(&mut self, table: &Table<K, V>) {
        let slots = self.small.slots();
        if table.is_large() {
            self.admitted = self.admitted.wrapping_add(1);
            if usize::from(self.admitted).is_multiple_of(BATCH) {
                let first = slots.len().saturating_sub(newest_len(table).max(3 * BATCH));
                visit_batch(&slots[first..], table, |node| node.reset_frequency());
            }
        } else if let Some(&slot) = slots.get(slots.len().wrapping_sub(newest_len(table)))
            && let Some(node) = table.get(slot)
        {
            node.reset_frequency();
        }
    }

    /// With no history to judge by, whatever the small queue has no room for joins the main one.
    /// Were the earliest keys evicted first, a loop longer than the ghosts would never hit at all.
    #[inline(never)]
    fn admit_without_history<K, V>(
        &mut self,
        table: &Table<K, V>,
        slot: Slot,
        weight: u64,
        share: u64,
    ) {
        let most_small = match self.policy {
            Policy::Frequency => Split::new(share).small,
            Policy::Recency => Split::for_recency(self.weight() + weight).small,
        };
        if self.policy == Policy::Frequency {
            if self.small.weight == 0 && self.main.weight + weight + most_small < share {
                // It would only pass through the small queue before the shard is full.
                return self.push_main(&Popped { slot, node: table.node(slot), weight });
            }
            self.forget_early_hits(table);
        }
        self.small.push(slot, weight);
        while self.small.weight > most_small
            && self.small_has_older_entries(table)
            && let Some(entry) = self.small.pop(table)
        {
            self.small.look_ahead(table, None);
            self.push_main(&entry);
        }
    }

    #[inline]
    fn push_main<K, V>(&mut self, entry: &Popped<'_, K, V>) {
        entry.node.set_place(Place::Main);
        self.main.push(entry.slot, entry.weight);
    }

    /// Notes that the entry in `place` has gone from weighing `old` to `new`, which is 0 if it left.
    #[inline]
    pub(crate) fn reweigh(&mut self, place: Place, old: u64, new: u64) {
        match place {
            Place::Small => self.small.weight = self.small.weight - old + new,
            Place::Main => self.main.weight = self.main.weight - old + new,
            Place::Parked | Place::Gone => {}
        }
    }

    /// Whether the small queue has more than the newest entries.
    #[inline]
    fn small_has_older_entries<K, V>(&mut self, table: &Table<K, V>) -> bool {
        // Tombstones at the front must not count, or the newest entry could be next.
        if table.tombstones() > 0 {
            self.small.front(table);
        }
        self.small.len() > newest_len(table)
    }

    /// Makes the history, or makes it again once the number of entries has halved or doubled.
    pub(crate) fn size_history(&mut self, entries: usize) {
        let suits = self.history.as_ref().is_some_and(|history| history.suits(entries));
        if !suits && self.policy == Policy::Frequency {
            self.history = Some(History::new(entries));
            self.split = Split::new(self.weight());
        }
    }

    /// Takes the next entry to evict out of its queue, but never `keep`. Pinned ones that come
    /// first are parked.
    #[inline(always)]
    pub(crate) fn victim<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
        keep: Option<NodeId>,
    ) -> Option<Popped<'a, K, V>> {
        let mut kept = None;
        let victim = loop {
            let Some((entry, region)) = self.candidate(table) else { break None };
            if entry.node.is_pinned() {
                entry.node.set_place(Place::Parked);
            } else if Some(entry.node.id()) == keep {
                kept = Some(entry);
            } else {
                if let Some(history) = &mut self.history {
                    history.add_ghost(entry.node.hash(), region);
                }
                break Some(entry);
            }
            core::hint::cold_path();
        };
        if let Some(entry) = kept {
            core::hint::cold_path();
            self.push_main(&entry);
        }
        victim
    }

    #[inline(always)]
    fn candidate<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<(Popped<'a, K, V>, Region)> {
        loop {
            let is_over = self.history.is_some()
                && self.small.weight > self.split.small
                && self.small_has_older_entries(table);
            if !is_over && self.main.weight > 0 {
                self.main_victim(table);
                let entry = self.main.pop(table)?;
                self.main.look_ahead(table, self.history.as_ref());
                return Some((entry, Region::Main));
            }
            let entry = self.small.pop(table)?;
            self.small.look_ahead(table, self.history.as_ref());
            if !self.deserves_main(table, &entry) {
                return Some((entry, Region::Small));
            }
            entry.node.reset_frequency();
            self.push_main(&entry);
        }
    }

    /// Judges an entry that leaves the small queue, and learns from its ghost.
    #[inline(always)]
    fn deserves_main<K, V>(&mut self, table: &Table<K, V>, entry: &Popped<'_, K, V>) -> bool {
        let was_hit = entry.node.frequency() > 0;
        let behind = self.small.len();
        let ghost = self.history.as_mut().and_then(|it| it.miss(entry.node.hash(), behind));
        let Some((ghost, count)) = ghost else { return was_hit };

        let wins = !was_hit && self.outscores_main_victim(table, count);
        // Any other regular key is in a loop, and no reason to take room from the main queue.
        if wins || count < REGULAR_COUNT || ghost.region == Region::Main {
            self.split.learn(ghost, entry.weight, self.weight() + entry.weight);
        }
        was_hit || wins
    }

    #[inline]
    fn outscores_main_victim<K, V>(&mut self, table: &Table<K, V>, count: u64) -> bool {
        let to_beat = self.main_victim(table).map_or(0, |node| self.estimate(node));
        // The margin keeps noise in high counts from trading one regular key for another.
        count > to_beat + to_beat / MARGIN_DIVISOR
    }

    /// How often the sketch has counted the node's key.
    #[inline]
    pub(crate) fn estimate<K, V>(&self, node: NodeRef<'_, K, V>) -> u64 {
        self.history.as_ref().map_or(0, |history| history.estimate(node.hash()))
    }

    /// Brings the main queue's first entry with a frequency of zero to its front.
    #[inline]
    fn main_victim<'a, K, V>(&mut self, table: &'a Table<K, V>) -> Option<NodeRef<'a, K, V>> {
        let (_, node) = self.main.front(table)?;
        if node.frequency() == 0 { Some(node) } else { self.reinsert_hit_entries(table) }
    }

    #[inline(never)]
    fn reinsert_hit_entries<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<NodeRef<'a, K, V>> {
        // Readers can raise frequencies as fast as this lowers them.
        for _ in 0..self.main.len() * usize::from(MAX_FREQUENCY) {
            let (_, node) = self.main.front(table)?;
            let Some(lower) = node.frequency().checked_sub(1) else { return Some(node) };
            let entry = self.main.pop(table)?;
            self.main.look_ahead(table, self.history.as_ref());
            node.set_frequency(lower);
            if let Some(history) = &mut self.history {
                history.increment(node.hash());
            }
            self.main.push(entry.slot, entry.weight);
        }
        Some(self.main.front(table)?.1)
    }

    /// For a shard of a few entries, whose own victim might be the best in the cache: takes out the
    /// next entry if it has had no hit, and otherwise lowers its frequency.
    pub(crate) fn cold_victim<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
        keep: Option<NodeId>,
    ) -> Option<Popped<'a, K, V>> {
        let is_main_first =
            self.small.weight == 0 || (self.policy == Policy::Recency && self.main.weight > 0);
        let entry = if is_main_first { self.main.pop(table)? } else { self.small.pop(table)? };
        let frequency = entry.node.frequency();
        if entry.node.is_pinned() {
            entry.node.set_place(Place::Parked);
        } else if frequency > 0 || Some(entry.node.id()) == keep {
            entry.node.set_frequency(frequency.saturating_sub(1));
            self.push_main(&entry);
        } else {
            return Some(entry);
        }
        None
    }

    /// Lets an entry that may have been parked be evicted again.
    pub(crate) fn unpark<K, V>(&mut self, slot: Slot, node: NodeRef<'_, K, V>) {
        if node.place() == Place::Parked {
            self.push_main(&Popped { slot, node, weight: node.weight() });
        }
    }

    /// Shows `f` up to `count` entries, spread evenly over the queues and different each time.
    pub(crate) fn sample<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
        count: usize,
        f: impl FnMut(NodeRef<'a, K, V>),
    ) {
        let stride = (self.small.len() + self.main.len()) / count + 1;
        self.sampled = self.sampled.wrapping_add(1);
        let slots = self.small.slots().iter().chain(self.main.slots());
        let slots = slots.skip(self.sampled as usize % stride).step_by(stride);
        slots.filter_map(|&slot| table.get(slot)).for_each(f);
    }

    /// Vacates every tombstone.
    pub(crate) fn sweep<K, V>(&mut self, table: &Table<K, V>) {
        self.small.sweep(table);
        self.main.sweep(table);
        debug_assert_eq!(table.tombstones(), 0);
    }

    /// Follows a table that has been rebuilt with so many entries.
    pub(crate) fn follow(&mut self, moves: &Moves, entries: usize) {
        self.small.follow(moves);
        self.main.follow(moves);
        debug_assert!(self.small.len() + self.main.len() <= entries);
        self.history.take_if(|history| history.dwarfs(entries));
    }
}
