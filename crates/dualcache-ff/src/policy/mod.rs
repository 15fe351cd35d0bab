//! The eviction policy: plain single-threaded code over entry ids.
//!
//! ```text
//! new entry -> nursery -> probation --hit--> clock
//!                 |           |                |
//!                 |           +--> ghosts <----+
//!                 +--a ghost that outscores the clock's victim--> clock
//! ```
//!
//! The nursery is the newest 3% of the cache. Hits there do not count, because a burst of
//! references just after a miss says little about later use. Nursery and probation together form
//! one FIFO, whose share of the capacity follows the ghost hits.

mod ghost;
mod queues;
mod sketch;
mod split;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;

use self::ghost::GhostSet;
use self::queues::Queue;
use self::sketch::Sketch;
use self::split::{Split, percent};
use crate::hash::KeyHash;
use crate::id::{Id, IdMap};
use crate::sync::prefetch;

const MAX_RANK: u8 = 3;
const NURSERY_PERCENT: u64 = 3;
/// A key with this count in the sketch comes back regularly.
const REGULAR_COUNT: u64 = 5;
/// How far down a queue to ask for memory before it is needed.
const LOOKAHEAD: usize = 8;

/// The two parts of the cache that compete for its capacity.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Region {
    #[default]
    Probation,
    Clock,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Place {
    /// The id is not in use.
    #[default]
    Vacant,
    /// Removed, but still in a queue, so the id cannot be used again yet.
    Removed,
    /// Bound for the given region.
    Nursery(Region),
    Queued(Region),
    /// Out of its queue, and awaiting [`Policy::evict`], [`Policy::spare`] or [`Policy::remove`].
    Victim(Region),
}

#[derive(Clone, Copy, Default)]
struct Entry {
    hash: KeyHash,
    place: Place,
    rank: u8,
}

/// What is known of keys that are not cached. Made at the first eviction, when the number of
/// entries that fit is known.
struct History {
    ghosts: GhostSet,
    sketch: Sketch,
    sized_for: usize,
}

#[derive(Default)]
pub(crate) struct Policy {
    entries: IdMap<Entry>,
    /// Each weight less one. It stays empty while every weight is 1.
    extra_weights: IdMap<u32>,
    nursery: Queue,
    probation: Queue,
    /// The hand is at the front.
    clock: Queue,
    clock_ranks: u64,
    history: Option<History>,
    split: Split,
    removed: usize,
    /// Ids that may be used again. The caller drains it.
    pub(crate) freed: Vec<Id>,
    /// Entries that have reached the top rank (true) or left it. The caller drains it.
    pub(crate) saturated: Vec<(Id, bool)>,
}

impl Policy {
    pub(crate) fn capacity(&self) -> u64 {
        self.split.capacity
    }

    #[inline]
    pub(crate) fn set_capacity(&mut self, capacity: u64) {
        if capacity != self.capacity() {
            self.split = Split::new(capacity);
        }
    }

    /// The hash of an entry that is in the cache.
    #[inline]
    pub(crate) fn hash_of(&self, id: Id) -> Option<KeyHash> {
        let entry = self.entries.get(id)?;
        (!matches!(entry.place, Place::Vacant | Place::Removed)).then_some(entry.hash)
    }

    /// Asks for the memory that a change to the entry will touch. An admission gives its hash.
    #[inline]
    pub(crate) fn prefetch(&self, id: Id, admitted: Option<KeyHash>) {
        self.entries.get(id).inspect(|entry| prefetch(*entry));
        if let (Some(hash), Some(history)) = (admitted, &self.history) {
            history.ghosts.prefetch(hash);
            history.sketch.prefetch(hash);
        }
    }

    pub(crate) fn admit(&mut self, id: Id, hash: KeyHash, weight: u32) {
        let place = Place::Nursery(self.region_for(hash, weight));
        *self.entries.grow_to(id) = Entry { hash, place, rank: 0 };
        self.set_weight(id, weight);
        self.enqueue(id, place);

        let limit = percent(self.weight(), NURSERY_PERCENT);
        while self.nursery.weight > limit && self.leave_nursery() {}

        // Until the first eviction nothing is known of any key, so the clock keeps the earliest. Left
        // to a FIFO, a loop longer than the ghost set would never hit at all.
        if self.history.is_none()
            && self.nursery.weight + self.probation.weight > self.split.fifo
            && let Some(oldest) = self.dequeue(Place::Queued(Region::Probation))
        {
            self.enqueue(oldest, Place::Queued(Region::Clock));
        }
    }

    #[inline]
    pub(crate) fn hit(&mut self, id: Id) {
        let Some(entry) = self.entries.get_mut(id) else {
            return;
        };
        if matches!(entry.place, Place::Nursery(_) | Place::Queued(_)) && entry.rank < MAX_RANK {
            entry.rank += 1;
            self.clock_ranks += u64::from(entry.place == Place::Queued(Region::Clock));
            if entry.rank == MAX_RANK {
                self.saturated.push((id, true));
            }
        }
    }

    /// Records an overwrite, which counts as a hit.
    #[inline]
    pub(crate) fn update(&mut self, id: Id, weight: u32) {
        let old = self.weight_of(id);
        if old != u64::from(weight) {
            if let Some(queue) = self.queue(self.entries[id].place) {
                queue.weight = queue.weight - old + u64::from(weight);
            }
            self.set_weight(id, weight);
        }
        self.hit(id);
    }

    /// Forgets an entry without leaving a ghost.
    pub(crate) fn remove(&mut self, id: Id) {
        self.unsaturate(id);
        if let Place::Victim(_) = self.entries[id].place {
            self.entries[id].place = Place::Vacant;
            self.freed.push(id);
            return;
        }
        self.uncount(id);
        self.entries[id].place = Place::Removed;
        self.removed += 1;
        if self.removed > self.len() / 8 {
            self.sweep_removed();
        }
    }

    /// Picks an entry to evict, unless the rest and `reserved` more weight fit.
    pub(crate) fn next_victim(&mut self, reserved: u64) -> Option<(Id, KeyHash)> {
        if self.weight().saturating_add(reserved) <= self.capacity() {
            return None;
        }
        self.size_history();
        loop {
            let fifo = self.nursery.weight + self.probation.weight;
            if self.clock.len > 0 && (fifo <= self.split.fifo || self.probation.len == 0) {
                self.advance_hand();
                let id = self.dequeue(Place::Queued(Region::Clock))?;
                return Some(self.accuse(id, Region::Clock));
            }
            match self.dequeue(Place::Queued(Region::Probation)) {
                Some(id) if self.entries[id].rank == 0 => {
                    return Some(self.accuse(id, Region::Probation));
                }
                Some(id) => self.start_afresh(id, Region::Clock),
                None if self.leave_nursery() => {}
                None => return None,
            }
        }
    }

    /// Confirms a victim.
    #[inline]
    pub(crate) fn evict(&mut self, id: Id) {
        let Entry { hash, place, .. } = self.entries[id];
        if let (Place::Victim(region), Some(history)) = (place, &mut self.history) {
            history.ghosts.insert(hash, region);
        }
        self.entries[id].place = Place::Vacant;
        self.unsaturate(id);
        self.freed.push(id);
    }

    /// Sends a victim to the back of the queue it came from.
    pub(crate) fn spare(&mut self, id: Id) {
        if let Place::Victim(region) = self.entries[id].place {
            self.enqueue(id, Place::Queued(region));
        }
    }

    #[inline]
    pub(crate) fn weight_of(&self, id: Id) -> u64 {
        self.extra_weights.get(id).map_or(1, |&extra| u64::from(extra) + 1)
    }

    #[inline]
    fn set_weight(&mut self, id: Id, weight: u32) {
        if self.weight_of(id) != u64::from(weight) {
            *self.extra_weights.grow_to(id) = weight - 1;
        }
    }

    #[inline]
    fn unsaturate(&mut self, id: Id) {
        if self.entries[id].rank == MAX_RANK {
            self.saturated.push((id, false));
        }
    }

    #[inline]
    fn len(&self) -> usize {
        self.nursery.len + self.probation.len + self.clock.len
    }

    #[inline]
    fn weight(&self) -> u64 {
        self.nursery.weight + self.probation.weight + self.clock.weight
    }

    /// Learns from a miss, and says where its entry belongs.
    fn region_for(&mut self, hash: KeyHash, weight: u32) -> Region {
        let Some(history) = &mut self.history else {
            return Region::Probation;
        };
        history.sketch.increment(hash);
        let Some(ghost) = history.ghosts.take(hash) else {
            return Region::Probation;
        };
        let count = history.sketch.estimate(hash);
        let victim = self.advance_hand().zip(self.history.as_ref());
        let to_beat = victim.map_or(0, |(victim, history)| history.sketch.estimate(victim));
        // The margin keeps noise in high counts from trading one regular key for another.
        let wins = count > to_beat + to_beat / REGULAR_COUNT;
        // A regular key that loses is no reason for the FIFO to take room from the one it lost to.
        if wins || count < REGULAR_COUNT || ghost.region == Region::Clock {
            self.split.learn(&ghost, weight.into());
        }
        if wins { Region::Clock } else { Region::Probation }
    }

    /// Moves the hand to the first entry whose rank is zero or below the average, lowering the
    /// ranks that it passes.
    fn advance_hand(&mut self) -> Option<KeyHash> {
        loop {
            let id = *self.clock.ids.front()?;
            let entry = &mut self.entries[id];
            if entry.place == Place::Removed {
                self.clock.ids.pop_front();
                self.release(id);
                continue;
            }
            let scaled_rank = u64::from(entry.rank) * self.clock.len as u64;
            if entry.rank == 0 || scaled_rank < self.clock_ranks {
                return Some(entry.hash);
            }
            if entry.rank == MAX_RANK {
                self.saturated.push((id, false));
            }
            entry.rank -= 1;
            self.clock_ranks -= 1;
            if let Some(history) = &mut self.history {
                history.sketch.increment(entry.hash);
                if let Some(&later) = self.clock.ids.get(2 * LOOKAHEAD) {
                    prefetch(&self.entries[later]);
                    history.sketch.prefetch(self.entries[self.clock.ids[LOOKAHEAD]].hash);
                }
            }
            self.clock.ids.pop_front();
            self.clock.ids.push_back(id);
        }
    }

    fn leave_nursery(&mut self) -> bool {
        let Some(id) = self.dequeue(Place::Nursery(Region::Probation)) else {
            return false;
        };
        if let Place::Nursery(region) = self.entries[id].place {
            self.start_afresh(id, region);
        }
        true
    }

    /// Hits earn an entry the next step, and no more. In the nursery they raise its rank only so that
    /// readers stop reporting them.
    #[inline]
    fn start_afresh(&mut self, id: Id, region: Region) {
        self.unsaturate(id);
        self.entries[id].rank = 0;
        self.enqueue(id, Place::Queued(region));
    }

    #[inline]
    fn accuse(&mut self, id: Id, region: Region) -> (Id, KeyHash) {
        self.entries[id].place = Place::Victim(region);
        let hash = self.entries[id].hash;
        self.history.as_ref().inspect(|history| history.ghosts.prefetch(hash));
        (id, hash)
    }

    /// Makes the history, or makes it again once the number of entries has halved or doubled.
    fn size_history(&mut self) {
        let fitting = usize::try_from(self.capacity()).unwrap_or(usize::MAX);
        let entries = self.len().min(fitting).max(16);
        let fits = |history: &History| (entries / 2..=entries * 2).contains(&history.sized_for);
        if !self.history.as_ref().is_some_and(fits) {
            self.history = Some(History {
                ghosts: GhostSet::new(entries),
                sketch: Sketch::new(entries),
                sized_for: entries,
            });
        }
    }
}
