//! One shard's eviction policy: plain single-threaded code over the slots of its table.
//!
//! ```text
//! new key -> FIFO --a hit, or a ghost that outscores the clock's victim--> clock
//!             |                                                             |
//!             +-------------------------> ghosts <--------------------------+
//! ```
//!
//! The FIFO's share of the shard follows the ghost hits. Its newest entries, 2% of the shard, are
//! the nursery. Hits there do not count, because a burst of references just after a miss says little
//! about later use.
//!
//! A miss is looked up in the history when its entry leaves the FIFO, not when it joins. One cache
//! line then serves both to find the old ghost and to leave the new one, and its address is known
//! early enough to ask for it.

mod history;
mod queue;
mod split;

use self::history::History;
use self::queue::{BATCH, Queue, visit_batch};
use self::split::{Region, Split};
use crate::node::{MAX_RANK, NodeRef, Place};
use crate::table::{Moves, Slot, Table};

const NURSERY_DIVISOR: usize = 48;
/// A key with this count in the sketch comes back regularly.
const REGULAR_COUNT: u64 = 3;
const MARGIN_DIVISOR: u64 = 5;

#[derive(Default)]
#[repr(C)]
pub(crate) struct Policy {
    fifo: Queue,
    /// The hand is at the front.
    clock: Queue,
    /// Made at the first eviction, when the number of entries that fit is known.
    history: Option<History>,
    split: Split,
    admitted: u8,
    /// Where the next sample of the queues starts.
    sampled: u32,
}

#[inline(always)]
fn nursery_len<K, V>(table: &Table<K, V>) -> usize {
    table.len() / NURSERY_DIVISOR + 1
}

impl Policy {
    /// Takes in the new entry at `slot`. `share` gives the shard's part of the capacity.
    #[inline(always)]
    pub(crate) fn admit<K, V>(
        &mut self,
        table: &Table<K, V>,
        slot: Slot,
        weight: u64,
        share: impl FnOnce() -> u64,
    ) {
        let slots = self.fifo.slots();
        if table.is_large() {
            self.admitted = self.admitted.wrapping_add(1);
            if usize::from(self.admitted).is_multiple_of(BATCH) {
                let nursery =
                    &slots[slots.len().saturating_sub(nursery_len(table).max(3 * BATCH))..];
                visit_batch(nursery, table, |node| node.start_afresh(Place::Fifo));
            }
        } else if let Some(&slot) = slots.get(slots.len().wrapping_sub(nursery_len(table)))
            && let Some(node) = table.get(slot)
        {
            node.start_afresh(Place::Fifo);
        }
        self.fifo.push(slot, weight);
        if self.history.is_none() {
            self.keep_earliest(table, share());
        }
    }

    /// Until the first eviction nothing is known of any key, so the clock keeps the earliest. Left
    /// to a FIFO, a loop longer than the ghosts would never hit at all.
    #[inline(never)]
    fn keep_earliest<K, V>(&mut self, table: &Table<K, V>, share: u64) {
        if self.fifo.weight > Split::new(share).fifo
            && self.fifo_passes_nursery(table)
            && let Some((slot, node, weight)) = self.fifo.pop(table)
        {
            node.set_place(Place::Clock);
            self.clock.push(slot, weight);
        }
    }

    /// Notes that the entry in `place` has gone from weighing `old` to `new`, which is 0 if it left.
    pub(crate) fn reweigh(&mut self, place: Place, old: u64, new: u64) {
        match place {
            Place::Fifo => self.fifo.weight = self.fifo.weight - old + new,
            Place::Clock => self.clock.weight = self.clock.weight - old + new,
            Place::Parked | Place::Gone => {}
        }
    }

    #[inline(always)]
    fn fifo_passes_nursery<K, V>(&mut self, table: &Table<K, V>) -> bool {
        // Tombstones at the front must not count, or the newest entry could be next.
        if table.tombstones() > 0 {
            self.fifo.front(table);
        }
        self.fifo.len() > nursery_len(table)
    }

    /// Makes the history, or makes it again once the number of entries has halved or doubled.
    #[inline]
    pub(crate) fn size_history(&mut self, entries: usize) {
        if !self.history.as_ref().is_some_and(|history| history.suits(entries)) {
            self.history = Some(History::new(entries));
            self.split = Split::new(self.fifo.weight + self.clock.weight);
        }
    }

    /// Takes the next entry to evict out of its queue, and gives its weight too. Pinned ones that
    /// come first are parked. There is none before [`size_history`](Self::size_history).
    #[inline(always)]
    pub(crate) fn victim<K, V>(&mut self, table: &Table<K, V>) -> Option<(Slot, u64)> {
        loop {
            let is_over = self.fifo.weight > self.split.fifo && self.fifo_passes_nursery(table);
            let history = self.history.as_mut()?;
            let (slot, node, weight, region) = if is_over || self.clock.weight == 0 {
                let (slot, node, weight) = self.fifo.pop(table)?;
                self.fifo.look_ahead(table, history);
                let mut stays = node.rank() > 0;
                if let Some((ghost, count)) = history.miss(node.hash(), self.fifo.len()) {
                    let wins = !stays && outscores(count, &mut self.clock, table, history);
                    stays |= wins;
                    // Any other regular key is in a loop, and no reason to take room from the clock.
                    if wins || count < REGULAR_COUNT || ghost.region == Region::Clock {
                        self.split.learn(
                            ghost,
                            weight,
                            self.fifo.weight + self.clock.weight + weight,
                        );
                    }
                }
                if stays {
                    node.start_afresh(Place::Clock);
                    self.clock.push(slot, weight);
                    continue;
                }
                (slot, node, weight, Region::Fifo)
            } else {
                advance_hand(&mut self.clock, table, history);
                let (slot, node, weight) = self.clock.pop(table)?;
                self.clock.look_ahead(table, history);
                (slot, node, weight, Region::Clock)
            };
            if !node.is_pinned() {
                history.bury(node.hash(), region);
                return Some((slot, weight));
            }
            core::hint::cold_path();
            node.set_place(Place::Parked);
        }
    }

    /// For a shard of a few entries, whose own victim might be the best in the cache: takes out the
    /// next entry if it has had no hit, and otherwise lowers its rank.
    pub(crate) fn cold_victim<K, V>(&mut self, table: &Table<K, V>) -> Option<(Slot, u64)> {
        let queue = if self.fifo.weight > 0 { &mut self.fifo } else { &mut self.clock };
        let (slot, node, weight) = queue.pop(table)?;
        match node.rank() {
            _ if node.is_pinned() => node.set_place(Place::Parked),
            0 => return Some((slot, weight)),
            rank => {
                node.set_rank(rank - 1);
                node.set_place(Place::Clock);
                self.clock.push(slot, weight);
            }
        }
        None
    }

    /// Lets an entry that may have been parked be evicted again.
    pub(crate) fn unpark<K, V>(&mut self, slot: Slot, node: NodeRef<'_, K, V>) {
        if node.place() == Place::Parked {
            node.set_place(Place::Clock);
            self.clock.push(slot, node.weight());
        }
    }

    /// Shows `f` up to `count` entries, spread evenly over the queues and different each time.
    pub(crate) fn sample<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
        count: usize,
        f: impl FnMut(NodeRef<'a, K, V>),
    ) {
        let stride = (self.fifo.len() + self.clock.len()) / count + 1;
        self.sampled = self.sampled.wrapping_add(1);
        let slots = self.fifo.slots().iter().chain(self.clock.slots());
        let slots = slots.skip(self.sampled as usize % stride).step_by(stride);
        slots.filter_map(|&slot| table.get(slot)).for_each(f);
    }

    /// Vacates every tombstone.
    pub(crate) fn sweep<K, V>(&mut self, table: &Table<K, V>) {
        self.fifo.sweep(table);
        self.clock.sweep(table);
    }

    pub(crate) fn follow(&mut self, moves: &Moves) {
        self.fifo.follow(moves);
        self.clock.follow(moves);
    }
}

/// Whether a key with this count deserves the place of the clock's next victim.
#[inline(always)]
fn outscores<K, V>(
    count: u64,
    clock: &mut Queue,
    table: &Table<K, V>,
    history: &mut History,
) -> bool {
    let to_beat =
        advance_hand(clock, table, history).map_or(0, |node| history.estimate(node.hash()));
    // The margin keeps noise in high counts from trading one regular key for another.
    count > to_beat + to_beat / MARGIN_DIVISOR
}

/// Moves the hand to the first entry whose rank is zero, lowering the ranks that it passes.
#[inline(always)]
fn advance_hand<'a, K, V>(
    clock: &mut Queue,
    table: &'a Table<K, V>,
    history: &mut History,
) -> Option<NodeRef<'a, K, V>> {
    let (_, node) = clock.front(table)?;
    if node.rank() == 0 { Some(node) } else { sweep_hand(clock, table, history) }
}

#[inline(never)]
fn sweep_hand<'a, K, V>(
    clock: &mut Queue,
    table: &'a Table<K, V>,
    history: &mut History,
) -> Option<NodeRef<'a, K, V>> {
    // Readers can raise ranks as fast as this lowers them.
    for _ in 0..clock.len() * usize::from(MAX_RANK) {
        let Some(lower) = clock.front(table)?.1.rank().checked_sub(1) else { break };
        let (slot, node, weight) = clock.pop(table)?;
        clock.look_ahead(table, history);
        node.set_rank(lower);
        history.increment(node.hash());
        clock.push(slot, weight);
    }
    Some(clock.front(table)?.1)
}
