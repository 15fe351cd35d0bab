//! Slots that somebody outside the shard remembers, kept true when the table is rebuilt.

use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;

use hashbrown::HashTable;

use crate::entry::hash::ShortHash;
use crate::sync::Mutex;
use crate::table::{Moves, Slot, Table};

struct Entries {
    current: Option<(ShortHash, Slot)>,
    rest: Vec<(ShortHash, Slot)>,
}

/// The entries that a pass over one shard has yet to visit. Slots and not nodes, so that it finds
/// each key's latest value.
pub(crate) struct Walk(Arc<Mutex<Entries>>);

impl Walk {
    /// Moves on to the next entry that is still in `table`, which is that of the walk's shard.
    pub(crate) fn advance<K, V>(&self, table: &Table<K, V>) -> Option<Slot> {
        let mut entries = self.0.lock();
        entries.current =
            core::iter::from_fn(|| entries.rest.pop()).find(|&it| is_there(table, it));
        entries.current.map(|(_, slot)| slot)
    }

    /// The entry that the walk has come to, if it is still there.
    pub(crate) fn current<K, V>(&self, table: &Table<K, V>) -> Option<Slot> {
        self.0.lock().current.filter(|&it| is_there(table, it)).map(|(_, slot)| slot)
    }
}

fn is_there<K, V>(table: &Table<K, V>, (hash, slot): (ShortHash, Slot)) -> bool {
    table.get(slot).is_some_and(|node| node.hash() == hash)
}

/// Names the pins of one entry. It outlives the entry, and then names nothing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PinId {
    hash: ShortHash,
    serial: u64,
}

struct Pinned {
    id: PinId,
    slot: Slot,
    guards: usize,
}

#[derive(Default)]
pub(super) struct Bookmarks {
    walks: Vec<Weak<Mutex<Entries>>>,
    pins: HashTable<Pinned>,
    next_serial: u64,
}

impl Bookmarks {
    pub(super) fn walk(&mut self, entries: Vec<(ShortHash, Slot)>) -> Walk {
        let entries = Arc::new(Mutex::new(Entries { current: None, rest: entries }));
        self.walks.retain(|walk| walk.strong_count() > 0);
        self.walks.push(Arc::downgrade(&entries));
        Walk(entries)
    }

    pub(super) fn pin(&mut self, hash: ShortHash, slot: Slot) -> PinId {
        self.next_serial += 1;
        let new = Pinned { id: PinId { hash, serial: self.next_serial }, slot, guards: 0 };
        let entry = self.pins.entry(hash.wide(), |pin| pin.slot == slot, |pin| pin.id.hash.wide());
        let pinned = entry.or_insert(new).into_mut();
        pinned.guards += 1;
        pinned.id
    }

    /// Returns the entry's slot if it is still there and this was its last guard.
    pub(super) fn unpin(&mut self, id: PinId) -> Option<Slot> {
        let mut entry =
            self.pins.find_entry(id.hash.wide(), |pin| pin.id.serial == id.serial).ok()?;
        entry.get_mut().guards -= 1;
        (entry.get().guards == 0).then(|| entry.remove().0.slot)
    }

    /// Forgets the pins of an entry that has left.
    pub(super) fn forget(&mut self, hash: ShortHash, slot: Slot) {
        if let Ok(entry) = self.pins.find_entry(hash.wide(), |pin| pin.slot == slot) {
            entry.remove();
        }
    }

    /// Forgets every slot, and gives those that were pinned.
    pub(super) fn clear(&mut self) -> impl Iterator<Item = Slot> + use<> {
        for walk in self.walks.drain(..).filter_map(|walk| walk.upgrade()) {
            *walk.lock() = Entries { current: None, rest: Vec::new() };
        }
        core::mem::take(&mut self.pins).into_iter().map(|pin| pin.slot)
    }

    pub(super) fn follow(&mut self, moves: &Moves) {
        self.pins.retain(|pin| moves.follow(&mut pin.slot));
        for walk in self.walks.iter().filter_map(Weak::upgrade) {
            let mut entries = walk.lock();
            entries.current.take_if(|(_, slot)| !moves.follow(slot));
            entries.rest.retain_mut(|(_, slot)| moves.follow(slot));
        }
    }
}
