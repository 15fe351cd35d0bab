//! One shard's eviction policy: plain single-threaded code over the slots of its table.
//!
//! ```text
//! new entry -> nursery -> probation --hit--> clock
//!                 |           |                |
//!                 |           +--> ghosts <----+
//!                 +--a ghost that outscores the clock's victim--> clock
//! ```
//!
//! The nursery is the newest 3% of the shard, and always its newest entry. Hits there do not count,
//! because a burst of references just after a miss says little about later use. Nursery and
//! probation together form one FIFO, whose share follows the ghost hits.

mod history;
mod queue;
mod split;

use self::history::History;
use self::queue::Queue;
use self::split::{Region, Split};
use crate::hash::ShortHash;
use crate::node::{MAX_RANK, NodeRef, Place};
use crate::table::{Moves, Slot, Table};

const NURSERY_DIVISOR: u64 = 32;
/// A key with this count in the sketch comes back regularly.
const REGULAR_COUNT: u64 = 5;

#[derive(Default)]
#[repr(C)]
pub(crate) struct Policy {
    nursery: Queue,
    probation: Queue,
    /// The hand is at the front.
    clock: Queue,
    /// Made at the first eviction, when the number of entries that fit is known.
    history: Option<History>,
    split: Split,
    /// Where the next sample of the queues starts.
    sampled: u32,
}

impl Policy {
    /// The weight that can be evicted.
    #[inline]
    pub(crate) fn weight(&self) -> u64 {
        self.nursery.weight + self.probation.weight + self.clock.weight
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, hash: ShortHash) {
        self.history.as_ref().inspect(|history| history.prefetch(hash));
    }

    /// Takes in the new entry at `slot`. `share` gives the shard's part of the capacity.
    #[inline(always)]
    pub(crate) fn admit<K, V>(
        &mut self,
        table: &mut Table<K, V>,
        slot: Slot,
        place: Place,
        share: impl FnOnce() -> u64,
    ) {
        let node = table.node(slot);
        node.set_place(place);
        self.nursery.push(slot, node.weight());
        let limit = self.weight() / NURSERY_DIVISOR;
        while self.nursery.weight > limit && self.nursery.front(table) != Some(slot) {
            self.leave_nursery(table);
        }
        if self.history.is_none() {
            self.keep_earliest(table, share());
        }
    }

    /// Until the first eviction nothing is known of any key, so the clock keeps the earliest. Left
    /// to a FIFO, a loop longer than the ghosts would never hit at all.
    fn keep_earliest<K, V>(&mut self, table: &mut Table<K, V>, share: u64) {
        if self.nursery.weight + self.probation.weight > Split::new(share).fifo
            && let Some(slot) = self.probation.front(table)
        {
            let node = table.node(slot);
            self.probation.pop(table, node.weight());
            self.enqueue(slot, node, Place::Clock);
        }
    }

    /// Learns from a miss, and says where its entry belongs.
    #[inline(always)]
    pub(crate) fn place_for<K, V>(
        &mut self,
        table: &mut Table<K, V>,
        hash: ShortHash,
        weight: u32,
    ) -> Place {
        let Some(history) = &mut self.history else {
            return Place::Nursery;
        };
        history.increment(hash);
        let Some(ghost) = history.exhume(hash) else {
            return Place::Nursery;
        };
        let count = history.estimate(hash);
        let victim = self.advance_hand(table).zip(self.history.as_mut());
        let to_beat = victim.map_or(0, |(slot, history)| history.estimate(table.node(slot).hash()));
        // The margin keeps noise in high counts from trading one regular key for another.
        let wins = count > to_beat + to_beat / REGULAR_COUNT;
        // A regular key that loses is no reason for the FIFO to take room from the one it lost to.
        if wins || count < REGULAR_COUNT || ghost.region == Region::Clock {
            self.split.learn(&ghost, weight.into(), self.weight());
        }
        if wins { Place::NurseryForClock } else { Place::Nursery }
    }

    /// Notes that the entry in `place` has gone from weighing `old` to `new`, which is 0 if it left.
    #[inline]
    pub(crate) fn reweigh(&mut self, place: Place, old: u64, new: u64) {
        if let Some(queue) = self.queue(place) {
            queue.weight = queue.weight - old + new;
        }
    }

    /// Takes the next entry to evict out of its queue. Pinned ones that come first are parked.
    #[inline(always)]
    pub(crate) fn victim<K, V>(&mut self, table: &mut Table<K, V>) -> Option<Slot> {
        self.size_history(table.len());
        loop {
            let fifo = self.nursery.weight + self.probation.weight;
            let from_clock = fifo <= self.split.fifo || self.probation.weight == 0;
            let (slot, region) = if from_clock && let Some(slot) = self.advance_hand(table) {
                (slot, Region::Clock)
            } else if let Some(slot) = self.probation.front(table) {
                (slot, Region::Probation)
            } else if self.leave_nursery(table) {
                continue;
            } else {
                return None;
            };
            let node = table.node(slot);
            let queue = if region == Region::Clock { &mut self.clock } else { &mut self.probation };
            queue.pop(table, node.weight());
            if let (Some(history), Some(&next)) = (&self.history, queue.slots.front()) {
                table.get(next).inspect(|next| history.prefetch(next.hash()));
            }
            if node.is_pinned() {
                node.set_place(Place::Parked);
            } else if region == Region::Probation && node.rank() > 0 {
                self.start_afresh(slot, node, Place::Clock);
            } else {
                if let Some(history) = &mut self.history {
                    history.bury(node.hash(), region);
                }
                return Some(slot);
            }
        }
    }

    /// For a shard of a few entries, whose own victim might be the best in the cache: takes out the
    /// front of a queue if it has had no hit, and otherwise lowers the fronts' ranks.
    pub(crate) fn cold_victim<K, V>(&mut self, table: &mut Table<K, V>) -> Option<Slot> {
        for queue in [&mut self.probation, &mut self.nursery, &mut self.clock] {
            let Some(slot) = queue.front(table) else { continue };
            let node = table.node(slot);
            queue.pop(table, node.weight());
            match node.rank() {
                _ if node.is_pinned() => node.set_place(Place::Parked),
                0 => return Some(slot),
                rank => {
                    node.set_rank(rank - 1);
                    queue.push(slot, node.weight());
                }
            }
        }
        None
    }

    /// Lets an entry that may have been parked be evicted again.
    #[inline]
    pub(crate) fn unpark<K, V>(&mut self, slot: Slot, node: NodeRef<'_, K, V>) {
        if node.place() == Place::Parked {
            self.enqueue(slot, node, Place::Clock);
        }
    }

    /// Shows `f` up to `count` entries, spread evenly over the queues and different each time.
    pub(crate) fn sample<'a, K, V>(
        &mut self,
        table: &'a Table<K, V>,
        count: usize,
        f: impl FnMut(NodeRef<'a, K, V>),
    ) {
        let queues = [&self.nursery, &self.probation, &self.clock];
        let stride = queues.iter().map(|queue| queue.slots.len()).sum::<usize>() / count + 1;
        self.sampled = self.sampled.wrapping_add(1);
        let slots = self.nursery.slots.iter().chain(&self.probation.slots).chain(&self.clock.slots);
        let slots = slots.skip(self.sampled as usize % stride).step_by(stride);
        slots.filter_map(|&slot| table.get(slot)).for_each(f);
    }

    /// Vacates every tombstone.
    pub(crate) fn sweep<K, V>(&mut self, table: &mut Table<K, V>) {
        for queue in [&mut self.nursery, &mut self.probation, &mut self.clock] {
            queue.sweep(table);
        }
    }

    pub(crate) fn follow(&mut self, moves: &Moves) {
        for queue in [&mut self.nursery, &mut self.probation, &mut self.clock] {
            queue.follow(moves);
        }
    }

    /// Moves the hand to the first entry whose rank is zero, lowering the ranks that it passes.
    #[inline]
    fn advance_hand<K, V>(&mut self, table: &mut Table<K, V>) -> Option<Slot> {
        // Readers can raise ranks as fast as this lowers them.
        let mut patience = self.clock.slots.len() * usize::from(MAX_RANK);
        loop {
            let slot = self.clock.front(table)?;
            let node = table.node(slot);
            let rank = node.rank();
            if rank == 0 || patience == 0 {
                return Some(slot);
            }
            patience -= 1;
            node.set_rank(rank - 1);
            if let Some(history) = &mut self.history {
                history.increment(node.hash());
            }
            self.clock.pop(table, 0);
            self.clock.push(slot, 0);
        }
    }

    #[inline(always)]
    fn leave_nursery<K, V>(&mut self, table: &mut Table<K, V>) -> bool {
        let Some(slot) = self.nursery.front(table) else {
            return false;
        };
        let node = table.node(slot);
        self.nursery.pop(table, node.weight());
        let skips = node.place() == Place::NurseryForClock;
        self.start_afresh(slot, node, if skips { Place::Clock } else { Place::Probation });
        true
    }

    /// Hits earn an entry the next step, and no more.
    #[inline(always)]
    fn start_afresh<K, V>(&mut self, slot: Slot, node: NodeRef<'_, K, V>, place: Place) {
        node.set_was_hit(node.rank() > 0);
        node.set_rank(0);
        self.enqueue(slot, node, place);
    }

    #[inline(always)]
    fn enqueue<K, V>(&mut self, slot: Slot, node: NodeRef<'_, K, V>, place: Place) {
        node.set_place(place);
        if let Some(queue) = self.queue(place) {
            queue.push(slot, node.weight());
        }
    }

    #[inline(always)]
    fn queue(&mut self, place: Place) -> Option<&mut Queue> {
        match place {
            Place::Nursery | Place::NurseryForClock => Some(&mut self.nursery),
            Place::Probation => Some(&mut self.probation),
            Place::Clock => Some(&mut self.clock),
            Place::Parked | Place::Gone => None,
        }
    }

    /// Makes the history, or makes it again once the number of entries has halved or doubled.
    #[inline(always)]
    fn size_history(&mut self, entries: usize) {
        let entries = entries.max(16);
        let fits = |history: &History| (entries / 2..=entries * 2).contains(&history.entries());
        if !self.history.as_ref().is_some_and(fits) {
            self.start_history(entries);
        }
    }

    #[cold]
    fn start_history(&mut self, entries: usize) {
        (self.history, self.split) = (Some(History::new(entries)), Split::new(self.weight()));
    }
}
