//! Finds the least recently used item, though hits never reorder anything.
//!
//! A hit only stamps the item. A heap holds each item's key once, under the stamp that it had when
//! it was queued, which is never later than its own. So the top of the heap bounds every item's age.
//! If the top item has been used since, it is queued again; if not, it is the least recently used.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::Stamp;

#[derive(Default)]
pub(super) struct Recency<K: Ord>(BinaryHeap<Reverse<(Stamp, K)>>);

impl<K: Copy + Ord> Recency<K> {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<(Stamp, K)>()
    }

    /// The most that the next [`push`](Self::push) adds to [`bytes`](Self::bytes).
    pub(super) fn growth_bytes(&self) -> usize {
        let is_full = self.0.len() == self.0.capacity();
        if is_full { self.0.capacity().max(4) * size_of::<(Stamp, K)>() } else { 0 }
    }

    pub(super) fn push(&mut self, key: K, now: Stamp) {
        self.0.push(Reverse((now, key)));
    }

    /// No item was last used before this.
    pub(super) fn oldest(&self) -> Option<Stamp> {
        self.0.peek().map(|&Reverse((stamp, _))| stamp)
    }

    /// Gives up the key at the top, or queues it again if its item has been used since.
    ///
    /// Uses after `horizon` count as at `horizon`, so that busy readers cannot keep a caller who
    /// repeats this from ever getting a key.
    pub(super) fn step(
        &mut self,
        horizon: Stamp,
        last_used: impl FnOnce(K) -> Option<Stamp>,
    ) -> Option<K> {
        let mut top = self.0.peek_mut()?;
        let Reverse((queued, key)) = *top;
        if let Some(used) = last_used(key).map(|used| used.min(horizon))
            && used > queued
        {
            *top = Reverse((used, key));
            return None;
        }
        PeekMut::pop(top);
        self.shrink();
        Some(key)
    }

    /// The last use of the least recently used item, where [`oldest`](Self::oldest) is a bound.
    pub(super) fn settle(
        &mut self,
        horizon: Stamp,
        last_used: impl Fn(K) -> Option<Stamp>,
    ) -> Option<Stamp> {
        loop {
            let mut top = self.0.peek_mut()?;
            let Reverse((queued, key)) = *top;
            match last_used(key).map(|used| used.min(horizon)) {
                Some(used) if used > queued => *top = Reverse((used, key)),
                _ => return Some(queued),
            }
        }
    }

    /// Removes a given key. Unlike [`step`](Self::step), this reads the whole heap.
    pub(super) fn remove(&mut self, key: K) {
        let mut wanted = Some(key);
        self.0.retain(|Reverse((_, other))| wanted.take_if(|key| key == other).is_none());
        self.shrink();
    }

    fn shrink(&mut self) {
        if self.0.len() * 4 < self.0.capacity() {
            self.0.shrink_to(self.0.len() * 2);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn keys_leave_in_the_order_of_an_exact_lru_list() {
        let mut rng = fastrand::Rng::with_seed(5);
        let (mut recency, mut list, mut stamps) = (Recency::default(), Vec::new(), [0; 100]);
        for now in 1..20_000 {
            let key = rng.usize(..100);
            let present = list.contains(&key);
            match rng.u8(..8) {
                0 if !list.is_empty() => {
                    let steps = std::iter::repeat_with(|| recency.step(now, |k| Some(stamps[k])));
                    assert_eq!(steps.flatten().next(), Some(list.remove(0)));
                }
                1 => {
                    recency.remove(key);
                    list.retain(|&other| other != key);
                }
                _ => {
                    if !present {
                        let most = recency.bytes() + recency.growth_bytes();
                        recency.push(key, now);
                        assert!(recency.bytes() <= most);
                    }
                    stamps[key] = now;
                    list.retain(|&other| other != key);
                    list.push(key);
                }
            }
            assert_eq!(recency.len(), list.len());
        }
        list.into_iter().for_each(|key| recency.remove(key));
        assert_eq!(recency.bytes(), 0);
    }

    #[test]
    fn an_item_in_constant_use_still_leaves_at_the_horizon() {
        let mut recency = Recency::default();
        recency.push('a', 1);
        assert_eq!(recency.step(10, |_| Some(20)), None);
        assert_eq!(recency.step(10, |_| Some(30)), Some('a'));
    }
}
