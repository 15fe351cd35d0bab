//! One thread's replicas.

use std::sync::Arc;

use hashbrown::HashTable;

use super::hints::Hints;
use super::replica::{Ready, Replica};
use crate::engine::{Request, Scratch};
use crate::shared::Shared;
use crate::store::{Clock, Entry, Stamp, growth_bytes, shrink};

/// With no published time, a thread that keeps to one pattern stamps it only this often.
const RESTAMP_NANOS: u64 = 100_000;

#[derive(Default)]
pub(crate) struct Replicas {
    table: HashTable<Replica>,
    hints: Hints,
    /// The last stamp that this thread gave.
    latest: Stamp,
    /// Whose budget the table and the hints are charged to, while they hold any memory.
    payer: Option<Arc<Shared>>,
}

impl Replicas {
    /// The hit path: the replica, if it is where the hint says and needs no new stamp.
    #[inline(always)]
    pub(super) fn guess(&mut self, request: &Request<'_>, clock: &Clock) -> Option<&mut Ready> {
        let replica = self.hinted(request.text.as_ptr().addr(), clock)?;
        if replica.key.is(request) { replica.ready.as_mut().ok() } else { None }
    }

    /// [`guess`](Self::guess) for a handle.
    #[inline(always)]
    pub(super) fn guess_of(&mut self, entry: &Arc<Entry>, clock: &Clock) -> Option<&mut Ready> {
        let replica = self.hinted(Arc::as_ptr(entry).addr(), clock)?;
        if Arc::ptr_eq(&replica.entry, entry) { replica.ready.as_mut().ok() } else { None }
    }

    #[inline(always)]
    fn hinted(&mut self, address: usize, clock: &Clock) -> Option<&mut Replica> {
        self.table.get_bucket_mut(self.hints.get(address)?).filter(|r| clock.shows(r.stamp))
    }

    /// Finds a replica by its pattern, and counts that as a use.
    #[inline]
    pub(super) fn get(&mut self, request: &Request<'_>, shared: &Shared) -> Option<&mut Replica> {
        let (address, hash) = (request.text.as_ptr().addr(), || shared.hash(request));
        let bucket = self.locate(address, hash, |replica| replica.key.is(request))?;
        self.touch(bucket, &shared.patterns.clock)
    }

    /// [`get`](Self::get) for a caller who has the hash. It leaves the hints to those who do not.
    #[inline]
    pub(super) fn get_hashed(
        &mut self,
        request: &Request<'_>,
        hash: u64,
        clock: &Clock,
    ) -> Option<&mut Replica> {
        let bucket = self.table.find_bucket_index(hash, |replica| replica.key.is(request))?;
        self.touch(bucket, clock)
    }

    /// Finds the replica of `entry`, or makes it if the entry is stored and there is room.
    pub(super) fn get_or_insert(
        &mut self,
        shared: &Arc<Shared>,
        entry: &Arc<Entry>,
    ) -> Option<&mut Replica> {
        let (address, hash) = (Arc::as_ptr(entry).addr(), entry.key.hash);
        if let Some(bucket) = self.locate(address, || Some(hash), |r| Arc::ptr_eq(&r.entry, entry))
        {
            return self.touch(bucket, &shared.patterns.clock);
        }
        // Checked here, inside the slot's guard, so that an eviction cannot miss the replica.
        if !entry.is_stored() {
            return None;
        }
        let replica = Replica::new(shared, entry)?;
        let growth = match growth_bytes(&self.table) {
            0 => 0,
            table => table + self.hints.growth_bytes(),
        };
        if !shared.patterns.budget.try_charge(growth) {
            return None;
        }
        let charged = self.bytes() + growth;
        self.payer.get_or_insert_with(|| Arc::clone(shared));
        self.latest = replica.stamp;
        let bucket = self.table.insert_unique(hash, replica, |r| r.key.hash).bucket_index();
        self.resized(charged);
        self.table.get_bucket_mut(bucket)
    }

    fn bytes(&self) -> usize {
        self.table.allocation_size() + self.hints.bytes()
    }

    /// Brings the hints and the budget into step with the table.
    fn resized(&mut self, charged: usize) {
        self.hints.resize(if self.table.is_empty() { 0 } else { self.table.num_buckets() });
        if let Some(payer) = &self.payer {
            payer.patterns.budget.adjust(charged, self.bytes());
        }
        self.payer.take_if(|_| self.table.is_empty());
    }

    #[inline]
    fn locate(
        &mut self,
        address: usize,
        hash: impl FnOnce() -> Option<u64>,
        is: impl Fn(&Replica) -> bool,
    ) -> Option<usize> {
        let hint = self.hints.get(address)?;
        if self.table.get_bucket(hint).is_some_and(&is) {
            return Some(hint);
        }
        let bucket = self.table.find_bucket_index(hash()?, is)?;
        self.hints.set(address, bucket);
        Some(bucket)
    }

    #[inline]
    fn touch(&mut self, bucket: usize, clock: &Clock) -> Option<&mut Replica> {
        let replica = self.table.get_bucket_mut(bucket)?;
        if !clock.shows(replica.stamp) {
            stamp(replica, &mut self.latest, clock);
        }
        Some(replica)
    }

    /// Moves the replicas of `entries` to `removed`, to be freed once the owner is let back in.
    pub(crate) fn remove<'a>(
        &mut self,
        entries: impl Iterator<Item = &'a Arc<Entry>>,
        removed: &mut Vec<Replica>,
    ) {
        let charged = self.bytes();
        for entry in entries {
            let found = self.table.find_entry(entry.key.hash, |r| Arc::ptr_eq(&r.entry, entry));
            removed.extend(found.map(|found| found.remove().0));
        }
        shrink(&mut self.table, |replica| replica.key.hash);
        self.resized(charged);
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

impl Drop for Replicas {
    fn drop(&mut self) {
        if let Some(payer) = &self.payer {
            payer.patterns.budget.release(self.bytes());
        }
    }
}

#[cold]
fn stamp(replica: &mut Replica, latest: &mut Stamp, clock: &Clock) {
    let now = match clock.published() {
        Some(now) => now,
        None => match clock.exact_use() {
            now if replica.stamp == *latest && now < *latest + RESTAMP_NANOS => return,
            now => now,
        },
    };
    (replica.stamp, *latest) = (now, now);
    replica.entry.touch(now);
}
