//! Insertion, eviction and the count of bytes. One thread at a time runs this code.
//!
//! Only a run with no children can be evicted, so only such leaves wait in the queue. Each waits
//! with the tick at which it joined. At the front it is evicted, unless it has been used since: then
//! it goes to the back. A parent that loses its last child takes that child's place and tick, so a
//! cold chain leaves in one sweep, from its end. Every step is paid for by an insertion or a hit.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::admission::{Admission, CROWDED};
use super::run::{Link, Mark, Run};

/// The map and the queue are shrunk when they hold more than this for each run. It is well above
/// what growth alone can reach, so shrinking costs constant time per eviction.
const SPARSE_INDEX_BYTES: usize = 256;

/// The heap of a hash table's smallest allocation, rounded up.
const SMALLEST_TABLE_BYTES: usize = 96;

struct Waiting {
    key: u64,
    since: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    /// Every leaf, and former leaves that have not reached the front yet. No run is in it twice.
    queue: VecDeque<Waiting>,
    runs: usize,
    inserted: u64,
    evictions: u64,
    run_bytes: usize,
    table_bytes: usize,
    doorkeeper_bytes: usize,
}

impl Ledger {
    pub(super) fn runs(&self) -> usize {
        self.runs
    }

    pub(super) fn evictions(&self) -> u64 {
        self.evictions
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.run_bytes + self.index_bytes() + self.doorkeeper_bytes
    }

    fn index_bytes(&self) -> usize {
        self.table_bytes + self.queue.capacity() * size_of::<Waiting>()
    }
}

/// A store, with its ledger locked.
pub(super) struct Writer<'a> {
    store: &'a Store,
    ledger: &'a mut Ledger,
}

impl<'a> Writer<'a> {
    pub(super) fn new(store: &'a Store, ledger: &'a mut Ledger) -> Self {
        Self { store, ledger }
    }

    /// Hangs `run` from `parent`, unless the key is taken, the parent is gone or there is no room.
    pub(super) fn insert(
        &mut self,
        key: u64,
        parent: Option<Link>,
        mut run: Box<Run>,
    ) -> Option<Link> {
        let map = &self.store.map;
        if map.contains_key(&key) {
            return None;
        }
        let bytes = run.heap_bytes();
        run.parent = parent;
        run.chain_bytes = bytes;
        if let Some(link) = parent {
            let parent = map.get(&link.key).filter(|parent| parent.id == link.id)?;
            run.chain_bytes += parent.chain_bytes;
            if run.chain_bytes > self.store.chain_bytes() {
                return None;
            }
            // Counting the child first keeps the parent from being evicted to make room for it.
            let siblings = parent.children.fetch_add(1, Relaxed);
            drop(parent);
            if siblings + 1 == CROWDED {
                self.hire_doorkeeper();
            }
        } else if bytes + SMALLEST_TABLE_BYTES + 4 * size_of::<Waiting>()
            > self.store.config.max_bytes
        {
            return None;
        } else if self.store.admission.is_out_of_patience(self.store.class(run.end().offset)) {
            self.hire_doorkeeper();
        }
        if !self.make_room(|writer| bytes + writer.index_growth(key)) {
            self.release(parent, self.store.clock.load(Relaxed));
            self.make_room(|_| 0);
            return None;
        }

        let id = NonZeroU64::MIN.saturating_add(self.ledger.inserted);
        run.id = id;
        *run.queued.get_mut() = true;
        let before = self.table_bytes(key);
        map.insert(key, run);
        self.ledger.table_bytes += self.table_bytes(key) - before;
        self.ledger.run_bytes += bytes;
        self.ledger.runs += 1;
        self.ledger.inserted += 1;
        self.enqueue(key);
        Some(Link { key, id })
    }

    pub(super) fn add_mark(&mut self, link: Link, mark: Mark) {
        if self.make_room(|_| Run::MARK_BYTES)
            && let Some(mut run) = self.store.map.get_mut(&link.key)
            && run.id == link.id
            && run.add_mark(mark)
        {
            self.ledger.run_bytes += Run::MARK_BYTES;
        }
    }

    pub(super) fn clear(&mut self) {
        self.store.map.clear();
        self.ledger.queue.clear();
        self.ledger.runs = 0;
        self.ledger.run_bytes = 0;
        self.store.admission.reset();
        self.ledger.doorkeeper_bytes = 0;
        self.shrink_index();
    }

    fn hire_doorkeeper(&mut self) {
        let max_bytes = self.store.config.max_bytes;
        let bytes = Admission::doorkeeper_bytes(max_bytes);
        if self.ledger.doorkeeper_bytes == 0 && self.make_room(|_| bytes) {
            self.store.admission.hire_doorkeeper(max_bytes);
            self.ledger.doorkeeper_bytes = bytes;
        }
    }

    /// Evicts until `needed` more bytes fit, and says whether they do.
    fn make_room(&mut self, needed: impl Fn(&Self) -> usize) -> bool {
        // Readers could otherwise keep every run fresh for ever.
        let mut reprieves = self.ledger.queue.len();
        while self.ledger.heap_bytes() + needed(self) > self.store.config.max_bytes {
            let Some(Waiting { key, since }) = self.ledger.queue.pop_front() else {
                return false;
            };
            let Some(run) = self.store.map.get(&key) else {
                continue;
            };
            if run.children.load(Relaxed) > 0 {
                run.queued.store(false, Relaxed);
            } else if run.last_used.load(Relaxed) > since && reprieves > 0 {
                reprieves -= 1;
                self.enqueue(key);
            } else {
                drop(run);
                self.evict(key, since);
            }
        }
        true
    }

    fn enqueue(&mut self, key: u64) {
        let since = self.store.clock.load(Relaxed);
        self.store.clock.store(since + 1, Relaxed);
        self.ledger.queue.push_back(Waiting { key, since });
    }

    fn evict(&mut self, key: u64, since: u64) {
        let Some((_, run)) = self.store.map.remove(&key) else {
            return;
        };
        self.ledger.run_bytes -= run.heap_bytes();
        self.ledger.runs -= 1;
        self.ledger.evictions += 1;
        self.release(run.parent, since);
        if run.parent.is_none() {
            self.store.admission.note_root(self.store.class(run.end().offset), run.was_used());
        }
        if self.ledger.index_bytes() > self.ledger.runs * SPARSE_INDEX_BYTES {
            self.shrink_index();
        }
    }

    /// Takes a child from `parent`, which is next in line if that was its last.
    fn release(&mut self, parent: Option<Link>, since: u64) {
        if let Some(Link { key, .. }) = parent
            && let Some(parent) = self.store.map.get(&key)
            && parent.children.fetch_sub(1, Relaxed) == 1
            && !parent.queued.swap(true, Relaxed)
        {
            self.ledger.queue.push_front(Waiting { key, since });
        }
    }

    fn shrink_index(&mut self) {
        let map = &self.store.map;
        map.shrink_to_fit();
        self.ledger.queue.shrink_to_fit();
        let tables = map.shards().iter().map(|shard| shard.read().allocation_info().1.size());
        self.ledger.table_bytes = tables.sum();
    }

    /// The heap of the table that `key` belongs in.
    fn table_bytes(&self, key: u64) -> usize {
        let map = &self.store.map;
        map.shards()[map.determine_map(&key)].read().allocation_info().1.size()
    }

    /// The most that the index allocates to take `key`. A full table or queue doubles, and both
    /// allocations are live while it moves.
    fn index_growth(&self, key: u64) -> usize {
        let (map, queue) = (&self.store.map, &self.ledger.queue);
        let table = map.shards()[map.determine_map(&key)].read();
        let mut growth = 0;
        if table.len() == table.capacity() {
            growth += SMALLEST_TABLE_BYTES.max(2 * table.allocation_info().1.size());
        }
        if queue.len() == queue.capacity() {
            growth += (2 * queue.capacity()).max(4) * size_of::<Waiting>();
        }
        growth
    }
}
