//! Insertion, eviction and the count of bytes. One thread at a time runs this code.
//!
//! Runs wait in a queue. The one at the front is evicted, unless it has been used since it joined:
//! then it goes to the back. Every step is paid for by an insertion or a hit.
//!
//! Text with no cuts makes one run of any length. Such an *outsize* run evicts none that is in use.

use std::collections::VecDeque;
use std::sync::Arc;

use super::admission::{Admission, Class};
use super::index::{Address, Index, Key};
use super::run::Run;
use super::{Draft, Store};

/// The map and the queue are shrunk when they hold more than this for each run. It is well above
/// what growth alone can reach, so shrinking costs constant time per eviction.
const SPARSE_MAP_BYTES: usize = 256;

/// The heap of a hash table's smallest allocation, rounded up.
const SMALLEST_TABLE_BYTES: usize = 96;

/// Ways in are filed for a run until it has a key for each so many bytes, and a few.
const BYTES_PER_KEY: usize = 64;
const SPARE_KEYS: usize = 8;

/// An [`Address`] has 48 bits for it.
const ID_MASK: u64 = (1 << 48) - 1;

#[derive(Default)]
pub(super) struct Ledger {
    /// The id of every run.
    queue: VecDeque<u64>,
    last_id: u64,
    evictions: u64,
    /// The store's index, its slots, and how many of them are used.
    index: Option<Arc<Index>>,
    slots: usize,
    keys: usize,
    run_bytes: usize,
    table_bytes: usize,
    doorkeeper_bytes: usize,
}

impl Ledger {
    pub(super) fn runs(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn evictions(&self) -> u64 {
        self.evictions
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.run_bytes + self.map_bytes() + Index::heap_bytes(self.slots) + self.doorkeeper_bytes
    }

    fn map_bytes(&self) -> usize {
        self.table_bytes + self.queue.capacity() * size_of::<u64>()
    }

    fn is_taken(&self, key: Key) -> bool {
        self.index.as_ref().is_some_and(|index| index.get(key).is_some())
    }

    /// What the index allocates to take `keys` more. Both tables are live while it moves.
    fn index_growth(&self, keys: usize) -> usize {
        let slots = Index::slots_for(self.keys + keys);
        if slots > self.slots { Index::heap_bytes(slots) } else { 0 }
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

    /// Inserts a run, unless another thread has taken its first key or there is no room.
    pub(super) fn insert(&mut self, Draft { mut run, keys }: Draft) {
        let Store { map, config, admission, .. } = self.store;
        run.keys().reserve_exact(keys.len());
        let bytes = run.heap_bytes(config);
        let alone = Index::heap_bytes(Index::slots_for(keys.len()))
            + SMALLEST_TABLE_BYTES
            + 4 * size_of::<u64>();
        if self.ledger.is_taken(keys[0].0) || bytes + alone > config.max_bytes {
            return;
        }
        let class = Class::of(run.range());
        admission.note_stored(class);
        if admission.is_out_of_patience(class) {
            self.hire_doorkeeper();
        }
        let id = (self.ledger.last_id + 1) & ID_MASK;
        self.ledger.last_id = id;
        let needed =
            |writer: &Self| bytes + writer.map_growth(id) + writer.ledger.index_growth(keys.len());
        let is_outsize =
            run.range().len() / 2 > config.run_bytes() && bytes > config.max_bytes / 16;
        if map.contains_key(&id)
            || is_outsize && !self.make_room_among_unused(needed(self))
            || !self.make_room(needed)
        {
            return;
        }

        run.id = id;
        let (run, before) = (Arc::new(run), self.table_bytes(id));
        map.insert(id, Arc::clone(&run));
        self.ledger.table_bytes += self.table_bytes(id) - before;
        self.ledger.run_bytes += bytes;
        self.ledger.queue.push_back(id);
        self.file(&run, &keys);
    }

    /// Files one more key for the run at `address`, if that is still here.
    pub(super) fn add_way_in(&mut self, key: Key, address: Address) {
        let Store { map, config, .. } = self.store;
        let Some(run) = map.get(&address.run).map(|run| Arc::clone(&run)) else {
            return;
        };
        let keys = run.keys().len();
        if keys < run.range().len() / BYTES_PER_KEY + SPARE_KEYS
            && !self.ledger.is_taken(key)
            && self
                .make_room(|writer| (keys + 1) * size_of::<Key>() + writer.ledger.index_growth(1))
            && map.contains_key(&address.run)
        {
            self.ledger.run_bytes -= run.heap_bytes(config);
            run.keys().reserve_exact(1);
            self.ledger.run_bytes += run.heap_bytes(config);
            self.file(&run, &[(key, address.offset)]);
        }
    }

    /// Files `run` under those of `keys` that are free. Room has been made, in the run too.
    fn file(&mut self, run: &Run, keys: &[(Key, u16)]) {
        if self.ledger.index_growth(keys.len()) > 0 {
            self.resize_index(Index::slots_for(self.ledger.keys + keys.len()));
        }
        let mut filed = run.keys();
        for &(key, offset) in keys {
            if let Some(index) = &self.ledger.index
                && index.insert(key, Address { run: run.id, offset })
            {
                filed.push(key);
                self.ledger.keys += 1;
            }
        }
    }

    pub(super) fn clear(&mut self) {
        self.store.map.clear();
        self.ledger.queue.clear();
        self.ledger.run_bytes = 0;
        self.ledger.keys = 0;
        self.store.admission.reset();
        self.ledger.doorkeeper_bytes = 0;
        self.resize_index(0);
        self.shrink_map();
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
            let Some(id) = self.ledger.queue.pop_front() else {
                return false;
            };
            if reprieves > 0 && self.store.map.get(&id).is_some_and(|run| run.take_use()) {
                reprieves -= 1;
                self.ledger.queue.push_back(id);
            } else {
                self.evict(id);
            }
        }
        true
    }

    /// Evicts only runs that are not in use until `needed` more bytes fit, and says whether they do.
    /// It evicts nothing if they would not, or if they would take over half of the cache.
    fn make_room_among_unused(&mut self, needed: usize) -> bool {
        let Store { map, config, .. } = self.store;
        let mut excess = (self.ledger.heap_bytes() + needed).saturating_sub(config.max_bytes);
        if excess > 0 && needed > config.max_bytes / 2 {
            return false;
        }
        let mut victims = Vec::new();
        for id in &self.ledger.queue {
            if excess == 0 {
                break;
            }
            if let Some(run) = map.get(id).filter(|run| !run.is_in_use()) {
                excess = excess.saturating_sub(run.heap_bytes(config));
                victims.push(*id);
            }
        }
        if excess > 0 {
            // Runs that were used long ago must not keep every outsize run out for ever.
            map.iter().for_each(|run| _ = run.take_use());
            return false;
        }
        for victim in victims {
            let passed = self.ledger.queue.iter().position(|&id| id == victim);
            self.ledger.queue.rotate_left(passed.expect("a victim is in the queue"));
            self.ledger.queue.pop_front();
            self.evict(victim);
        }
        true
    }

    fn evict(&mut self, id: u64) {
        let Store { map, config, admission, .. } = self.store;
        let Some((_, run)) = map.remove(&id) else {
            return;
        };
        self.ledger.run_bytes -= run.heap_bytes(config);
        self.ledger.evictions += 1;
        if let Some(index) = &self.ledger.index {
            let keys = run.keys();
            keys.iter().for_each(|&key| index.remove(key));
            self.ledger.keys -= keys.len();
        }
        if !run.was_ever_used() {
            admission.note_evicted_unused(Class::of(run.range()));
        }
        drop(run);

        if self.ledger.map_bytes() > self.ledger.runs() * SPARSE_MAP_BYTES {
            self.shrink_map();
        }
        // The margin keeps the index from shrinking and growing by turns.
        let slots = Index::slots_for(self.ledger.keys + self.ledger.keys / 2);
        if slots < self.ledger.slots
            && self.ledger.heap_bytes() + Index::heap_bytes(slots) <= config.max_bytes
        {
            self.resize_index(slots);
        }
    }

    fn resize_index(&mut self, slots: usize) {
        let old = self.ledger.index.take();
        self.ledger.index = (slots > 0).then(|| Arc::new(Index::new(slots, old.as_deref())));
        self.ledger.slots = slots;
        self.store.index.store(self.ledger.index.clone());
    }

    fn shrink_map(&mut self) {
        let map = &self.store.map;
        map.shrink_to_fit();
        self.ledger.queue.shrink_to_fit();
        let tables = map.shards().iter().map(|shard| shard.read().allocation_info().1.size());
        self.ledger.table_bytes = tables.sum();
    }

    /// The heap of the table that `id` belongs in.
    fn table_bytes(&self, id: u64) -> usize {
        let map = &self.store.map;
        map.shards()[map.determine_map(&id)].read().allocation_info().1.size()
    }

    /// The most that the map and the queue allocate to take `id`. A full one doubles, and both
    /// allocations are live while it moves.
    fn map_growth(&self, id: u64) -> usize {
        let (map, queue) = (&self.store.map, &self.ledger.queue);
        let table = map.shards()[map.determine_map(&id)].read();
        let mut growth = 0;
        if table.len() == table.capacity() {
            growth += SMALLEST_TABLE_BYTES.max(2 * table.allocation_info().1.size());
        }
        if queue.len() == queue.capacity() {
            growth += (2 * queue.capacity()).max(4) * size_of::<u64>();
        }
        growth
    }
}
