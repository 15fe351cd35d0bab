//! A table that gives up its least recently used item, though hits never reorder it.
//!
//! A hit only stamps the item. A heap holds each item once, under the stamp that it had when it
//! was queued, which is never later than its own. So the top of the heap bounds every item's age.
//! If the top item has been used since, it is queued again; if not, it is the least recently used.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashTable;

use super::Stamp;

pub(super) trait Item {
    fn hash(&self) -> u64;
    fn last_used(&self) -> Stamp;
}

struct Node<T> {
    queued: Stamp,
    item: T,
}

type Ticket = Reverse<(Stamp, u64)>;

pub(super) struct Lru<T> {
    table: HashTable<Node<T>>,
    queue: BinaryHeap<Ticket>,
}

impl<T> Default for Lru<T> {
    fn default() -> Self {
        Self { table: HashTable::new(), queue: BinaryHeap::new() }
    }
}

impl<T: Item> Lru<T> {
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// The heap held by the table and the queue themselves.
    pub(super) fn bytes(&self) -> usize {
        self.table.allocation_size() + self.queue.capacity() * size_of::<Ticket>()
    }

    /// The most that the next insertion adds to [`bytes`](Self::bytes).
    pub(super) fn growth_bytes(&self) -> usize {
        let mut bytes = 0;
        if self.table.len() == self.table.capacity() {
            bytes += self.table.allocation_size().max(4 * size_of::<Node<T>>() + 48);
        }
        if self.queue.len() == self.queue.capacity() {
            bytes += self.queue.capacity().max(4) * size_of::<Ticket>();
        }
        bytes
    }

    #[inline]
    pub(super) fn find(&self, hash: u64, is: impl Fn(&T) -> bool) -> Option<&T> {
        self.table.find(hash, |node| is(&node.item)).map(|node| &node.item)
    }

    pub(super) fn find_mut(&mut self, hash: u64, is: impl Fn(&T) -> bool) -> Option<&mut T> {
        self.table.find_mut(hash, |node| is(&node.item)).map(|node| &mut node.item)
    }

    /// Adds an item that is not in the table.
    pub(super) fn insert(&mut self, item: T) {
        let (hash, queued) = (item.hash(), item.last_used());
        self.table.insert_unique(hash, Node { queued, item }, |node| node.item.hash());
        self.queue.push(Reverse((queued, hash)));
    }

    /// No item was last used before this.
    pub(super) fn oldest(&self) -> Option<Stamp> {
        self.queue.peek().map(|&Reverse((stamp, _))| stamp)
    }

    /// Removes the item at the top of the queue, or queues it again if it has been used since.
    ///
    /// Uses after `horizon` count as at `horizon`, so that busy readers cannot keep a caller who
    /// repeats this from ever getting an item.
    pub(super) fn step(&mut self, horizon: Stamp) -> Option<T> {
        let Reverse((queued, hash)) = self.queue.pop()?;
        let is = |node: &Node<T>| node.queued == queued && node.item.hash() == hash;
        let mut entry = self.table.find_entry(hash, is).ok()?;
        let used = entry.get().item.last_used().min(horizon);
        if used > queued {
            entry.get_mut().queued = used;
            self.queue.push(Reverse((used, hash)));
            return None;
        }
        let (node, _) = entry.remove();
        self.shrink();
        Some(node.item)
    }

    /// Removes a given item. Unlike [`step`](Self::step), this reads the whole queue.
    pub(super) fn remove(&mut self, hash: u64, is: impl Fn(&T) -> bool) -> Option<T> {
        let (node, _) = self.table.find_entry(hash, |node| is(&node.item)).ok()?.remove();
        let mut ticket = Some(Reverse((node.queued, hash)));
        self.queue.retain(|other| ticket.take_if(|ticket| ticket == other).is_none());
        self.shrink();
        Some(node.item)
    }

    pub(super) fn into_items(self) -> impl Iterator<Item = T> {
        self.table.into_iter().map(|node| node.item)
    }

    fn shrink(&mut self) {
        let len = self.len();
        if len * 4 < self.queue.capacity() {
            self.table.shrink_to(len * 2, |node| node.item.hash());
            self.queue.shrink_to(len * 2);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::cell::Cell;

    use super::*;

    struct Used(u64, Cell<Stamp>);

    impl Item for Used {
        /// Few values, so that items collide.
        fn hash(&self) -> u64 {
            self.0 % 7
        }

        fn last_used(&self) -> Stamp {
            self.1.get()
        }
    }

    #[test]
    fn items_leave_in_the_order_of_an_exact_lru_list() {
        let mut rng = fastrand::Rng::with_seed(5);
        let (mut lru, mut list) = (Lru::<Used>::default(), Vec::new());
        for now in 1..20_000 {
            let id = rng.u64(..100);
            let present = list.contains(&id);
            match rng.u8(..8) {
                0 if !list.is_empty() => {
                    let victim = std::iter::repeat_with(|| lru.step(now)).flatten().next();
                    assert_eq!(victim.unwrap().0, list.remove(0));
                }
                1 => {
                    assert_eq!(lru.remove(id % 7, |item| item.0 == id).is_some(), present);
                    list.retain(|&other| other != id);
                }
                _ => {
                    if present {
                        lru.find(id % 7, |item| item.0 == id).unwrap().1.set(now);
                    } else {
                        let most = lru.bytes() + lru.growth_bytes();
                        lru.insert(Used(id, Cell::new(now)));
                        assert!(lru.bytes() <= most);
                    }
                    list.retain(|&other| other != id);
                    list.push(id);
                }
            }
            assert_eq!((lru.len(), lru.queue.len()), (list.len(), list.len()));
        }
        while lru.oldest().is_some() {
            lru.step(Stamp::MAX);
        }
        assert_eq!(lru.bytes(), 0);
    }

    #[test]
    fn an_item_in_constant_use_still_leaves_at_the_horizon() {
        let mut lru = Lru::default();
        lru.insert(Used(0, Cell::new(1)));
        lru.find(0, |_| true).unwrap().1.set(20);
        assert!(lru.step(10).is_none());
        lru.find(0, |_| true).unwrap().1.set(30);
        assert!(lru.step(10).is_some());
    }
}
