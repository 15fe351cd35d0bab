//! One shard's eviction policy: plain single-threaded code over the slots of its table.
//!
//! ```text
//! new key -> FIFO --hit--> clock <--a ghost that outscores the clock's victim
//!             |              |
//!             +--> ghosts <--+
//! ```
//!
//! The FIFO's share of the shard follows the ghost hits. Its newest entries, 3% of the shard, are
//! the nursery. Hits there do not count, because a burst of references just after a miss says little
//! about later use.

mod history;
mod queue;
mod split;

use self::history::History;
use self::queue::Queue;
use self::split::{Ghost, Region, Split};
use crate::hash::ShortHash;
use crate::node::{MAX_RANK, NodeRef, Place};
use crate::table::{Moves, Slot, Table};

const NURSERY_DIVISOR: usize = 32;
/// A key with this count in the sketch comes back regularly.
const REGULAR_COUNT: u64 = 5;

#[derive(Default)]
#[repr(C)]
pub(crate) struct Policy {
    fifo: Queue,
    /// The hand is at the front.
    clock: Queue,
    /// Made at the first eviction, when the number of entries that fit is known.
    history: Option<History>,
    split: Split,
    /// Where the next sample of the queues starts.
    sampled: u32,
}

#[inline(always)]
fn nursery_len<K, V>(table: &Table<K, V>) -> usize {
    table.len() / NURSERY_DIVISOR + 1
}

impl Policy {
    #[inline(always)]
    pub(crate) fn prefetch(&self, hash: ShortHash) {
        self.history.as_ref().inspect(|history| history.prefetch(hash));
    }

    /// Learns from a miss, and says where its entry belongs.
    #[inline(always)]
    pub(crate) fn place_for<K, V>(
        &mut self,
        table: &Table<K, V>,
        hash: ShortHash,
        weight: u64,
    ) -> Place {
        match self.history.as_mut().and_then(|history| history.miss(hash)) {
            Some((ghost, count)) => self.place_for_ghost(table, ghost, count, weight),
            None => Place::Fifo,
        }
    }

    #[inline]
    fn place_for_ghost<K, V>(
        &mut self,
        table: &Table<K, V>,
        ghost: Ghost,
        count: u64,
        weight: u64,
    ) -> Place {
        let victim = self.advance_hand(table).zip(self.history.as_mut());
        let to_beat = victim.map_or(0, |((_, node), history)| history.estimate(node.hash()));
        // The margin keeps noise in high counts from trading one regular key for another.
        let wins = count > to_beat + to_beat / REGULAR_COUNT;
        // A regular key that loses is no reason for the FIFO to take room from the one it lost to.
        if wins || count < REGULAR_COUNT || ghost.region == Region::Clock {
            self.split.learn(ghost, weight, self.fifo.weight + self.clock.weight);
        }
        if wins { Place::Clock } else { Place::Fifo }
    }

    /// Takes in the new entry at `slot`. `share` gives the shard's part of the capacity.
    #[inline(always)]
    pub(crate) fn admit<K, V>(
        &mut self,
        table: &Table<K, V>,
        slot: Slot,
        place: Place,
        weight: u64,
        share: impl FnOnce() -> u64,
    ) {
        if place == Place::Clock {
            return self.clock.push(slot, weight);
        }
        let leaving = self.fifo.slots.len().wrapping_sub(nursery_len(table));
        if let Some(node) = self.fifo.slots.get(leaving).and_then(|&slot| table.get(slot)) {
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
            && let Some((slot, node)) = self.fifo.front(table)
            && self.fifo.slots.len() > nursery_len(table)
        {
            self.fifo.pop(table, node.weight());
            node.set_place(Place::Clock);
            self.clock.push(slot, node.weight());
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

    /// Takes the next entry to evict out of its queue. Pinned ones that come first are parked.
    #[inline(always)]
    pub(crate) fn victim<K, V>(&mut self, table: &Table<K, V>) -> Option<Slot> {
        if !self.history.as_ref().is_some_and(|history| history.suits(table.len())) {
            self.start_history(table.len());
        }
        loop {
            let oldest = self.fifo.front(table);
            let fifo_fits =
                self.fifo.weight <= self.split.fifo || self.fifo.slots.len() <= nursery_len(table);
            let (slot, node, region) =
                if fifo_fits && let Some((slot, node)) = self.advance_hand(table) {
                    self.clock.pop(table, node.weight());
                    (slot, node, Region::Clock)
                } else {
                    let (slot, node) = oldest?;
                    let weight = node.weight();
                    self.fifo.pop(table, weight);
                    if node.rank() > 0 {
                        node.start_afresh(Place::Clock);
                        self.clock.push(slot, weight);
                        continue;
                    }
                    (slot, node, Region::Fifo)
                };
            if node.is_pinned() {
                core::hint::cold_path();
                node.set_place(Place::Parked);
                continue;
            }
            let history = self.history.as_mut()?;
            history.bury(node.hash(), region);
            if table.is_large() {
                let next = self.fifo.slots.front().and_then(|&slot| table.get(slot));
                next.inspect(|next| history.prefetch(next.hash()));
            }
            return Some(slot);
        }
    }

    /// For a shard of a few entries, whose own victim might be the best in the cache: takes out the
    /// next entry if it has had no hit, and otherwise lowers its rank.
    pub(crate) fn cold_victim<K, V>(&mut self, table: &Table<K, V>) -> Option<Slot> {
        let queue = if self.fifo.weight > 0 { &mut self.fifo } else { &mut self.clock };
        let (slot, node) = queue.front(table)?;
        queue.pop(table, node.weight());
        match node.rank() {
            _ if node.is_pinned() => node.set_place(Place::Parked),
            0 => return Some(slot),
            rank => {
                node.set_rank(rank - 1);
                node.set_place(Place::Clock);
                self.clock.push(slot, node.weight());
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
        let stride = (self.fifo.slots.len() + self.clock.slots.len()) / count + 1;
        self.sampled = self.sampled.wrapping_add(1);
        let slots = self.fifo.slots.iter().chain(&self.clock.slots);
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

    /// Moves the hand to the first entry whose rank is zero, lowering the ranks that it passes.
    #[inline(always)]
    fn advance_hand<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        let front = self.clock.front(table)?;
        if front.1.rank() == 0 { Some(front) } else { self.sweep_hand(table) }
    }

    #[inline(never)]
    fn sweep_hand<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
    ) -> Option<(Slot, NodeRef<'a, K, V>)> {
        // Readers can raise ranks as fast as this lowers them.
        for _ in 0..self.clock.slots.len() * usize::from(MAX_RANK) {
            let (slot, node) = self.clock.front(table)?;
            let Some(lower) = node.rank().checked_sub(1) else { break };
            node.set_rank(lower);
            if let Some(history) = &mut self.history {
                history.increment(node.hash());
            }
            self.clock.pop(table, 0);
            self.clock.push(slot, 0);
        }
        self.clock.front(table)
    }

    /// Makes the history, or makes it again once the number of entries has halved or doubled.
    #[cold]
    fn start_history(&mut self, entries: usize) {
        self.history = Some(History::new(entries));
        self.split = Split::new(self.fifo.weight + self.clock.weight);
    }
}
