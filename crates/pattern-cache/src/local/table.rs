//! One thread's replicas.

use std::sync::Arc;

use hashbrown::HashTable;

use super::replica::Replica;
use crate::engine::{Request, Scratch};
use crate::shared::Shared;
use crate::store::{Clock, Entry, Stamp};

/// With no published time, a thread that keeps to one pattern stamps it only this often.
const RESTAMP_NANOS: u64 = 100_000;

#[derive(Default)]
pub(crate) struct Replicas {
    table: HashTable<Replica>,
    /// The last stamp that this thread gave.
    latest: Stamp,
}

impl Replicas {
    /// Finds a replica by its pattern, and counts that as a use.
    #[inline]
    pub(super) fn get(
        &mut self,
        hash: u64,
        request: &Request<'_>,
        clock: &Clock,
    ) -> Option<&mut Replica> {
        self.find(hash, |replica| replica.key.is(request), clock)
    }

    /// Finds the replica of `entry`, and counts that as a use.
    #[inline]
    pub(super) fn of(&mut self, entry: &Arc<Entry>, clock: &Clock) -> Option<&mut Replica> {
        self.find(entry.key.hash, |replica| Arc::ptr_eq(&replica.entry, entry), clock)
    }

    #[inline]
    fn find(
        &mut self,
        hash: u64,
        is: impl Fn(&Replica) -> bool,
        clock: &Clock,
    ) -> Option<&mut Replica> {
        let replica = self.table.find_mut(hash, is)?;
        if !clock.shows(replica.stamp) {
            stamp(replica, &mut self.latest, clock);
        }
        Some(replica)
    }

    /// Like [`of`](Self::of), and makes the replica if the entry is stored and there is room.
    pub(super) fn get_or_insert(
        &mut self,
        shared: &Arc<Shared>,
        entry: &Arc<Entry>,
    ) -> Option<&mut Replica> {
        let clock = &shared.patterns.clock;
        if self.of(entry, clock).is_some() {
            return self.table.find_mut(entry.key.hash, |r| Arc::ptr_eq(&r.entry, entry));
        }
        // Checked here, inside the slot's guard, so that an eviction cannot miss the replica.
        if !entry.is_stored() {
            return None;
        }
        let replica = Replica::new(shared, entry)?;
        self.latest = replica.stamp;
        Some(self.table.insert_unique(entry.key.hash, replica, |r| r.key.hash).into_mut())
    }

    /// Moves the replicas of `entries` to `removed`, to be freed once the owner is let back in.
    pub(crate) fn remove<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a Arc<Entry>>,
        removed: &mut Vec<Replica>,
    ) {
        for entry in entries {
            let found = self.table.find_entry(entry.key.hash, |r| Arc::ptr_eq(&r.entry, entry));
            removed.extend(found.map(|found| found.remove().0));
        }
        if self.table.len() * 4 < self.table.capacity() {
            self.table.shrink_to_fit(|replica| replica.key.hash);
        }
    }

    /// The last use and the size of each scratch.
    pub(crate) fn scratch(&self) -> impl Iterator<Item = (Stamp, usize)> {
        let all = self.table.iter().filter_map(|replica| {
            Some((replica.stamp, replica.ready.as_ref().ok()?.scratch_bytes))
        });
        all.filter(|&(_, bytes)| bytes > 0)
    }

    /// Takes each scratch that `pick` chooses by its last use and its size.
    pub(crate) fn shed(
        &mut self,
        mut pick: impl FnMut(Stamp, usize) -> bool,
    ) -> impl Iterator<Item = Box<Scratch>> {
        self.table.iter_mut().filter_map(move |replica| {
            let ready = replica.ready.as_mut().ok().filter(|ready| ready.scratch_bytes > 0)?;
            pick(replica.stamp, ready.scratch_bytes).then(|| ready.shed())?
        })
    }
}

#[cold]
fn stamp(replica: &mut Replica, latest: &mut Stamp, clock: &Clock) {
    let now = match clock.published() {
        Some(now) => now,
        None => match clock.exact() {
            now if replica.stamp == *latest && now < *latest + RESTAMP_NANOS => return,
            now => now,
        },
    };
    (replica.stamp, *latest) = (now, now);
    replica.entry.touch(now);
}
