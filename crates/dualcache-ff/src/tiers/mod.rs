//! T1 and T2: direct-mapped tables of pointers to the hottest nodes.
//!
//! ```text
//! one hit in 64 -> the thread's batch -> lossy queue -> election -> a tier's slot
//! ```
//!
//! A node enters a tier only under its shard's lock and while it is in the main table. It leaves
//! the tiers under that lock too, *before* the main table changes. So a tier never holds a node that
//! the main table does not, and no reader can see a new value and then the old one. Another shard's
//! node may take the slot at any moment, which is why leaving is a compare-and-swap.
//!
//! A vote is a hash and not a pointer, so one that is late, lost or repeated can only misjudge.

mod batch;
mod queue;

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) use self::batch::Batch;
use self::queue::VoteQueue;
use crate::hash::{KeyHash, ShortHash};
use crate::node::{Node, NodeRef};
use crate::sync::{AtomicPtr, MODEL, Mutex};

const QUEUE_LEN: usize = if MODEL { 4 } else { 4096 };
/// A candidate's lead stops here, so that one that has cooled soon loses its slot.
const MOST_LEAD: u8 = 8;

/// The running majority for one slot.
#[derive(Clone, Copy, Default)]
struct Ballot {
    candidate: KeyHash,
    lead: u8,
}

type Tier<K, V> = Box<[AtomicPtr<Node<K, V>>]>;

pub(crate) struct Tiers<K, V> {
    slots: [Tier<K, V>; 2],
    queue: VoteQueue,
    ballots: Mutex<[Box<[Ballot]>; 2]>,
}

impl<K, V> Tiers<K, V> {
    /// `None` if both are off.
    pub(crate) fn new(slots: [usize; 2]) -> Option<Box<Self>> {
        let empty = |len| (0..len).map(|_| AtomicPtr::new(ptr::null_mut())).collect();
        (slots != [0, 0]).then(|| {
            let ballots = Mutex::new(slots.map(|len| vec![Ballot::default(); len].into()));
            Box::new(Self { slots: slots.map(empty), queue: VoteQueue::new(QUEUE_LEN), ballots })
        })
    }

    /// The key's node, and the number of the tier that has it.
    ///
    /// # Safety
    /// No node that is in a tier during the call is freed during `'a`.
    #[inline]
    pub(crate) unsafe fn find<'a>(
        &self,
        hash: ShortHash,
        wanted: impl Fn(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(usize, NodeRef<'a, K, V>)> {
        (0..2).find_map(|tier| {
            let node = self.slot(tier, hash)?.load(Acquire);
            // SAFETY: it was promoted from a table, and the caller keeps it.
            let node = unsafe { NodeRef::new(node) }?;
            (node.hash() == hash && wanted(node)).then_some((tier, node))
        })
    }

    /// Returns false if the votes were lost.
    pub(crate) fn send(&self, votes: &[KeyHash]) -> bool {
        self.queue.push(votes)
    }

    /// Counts the votes in the queue and `more`. Returns the winners that may not be in their tier.
    pub(crate) fn elect(&self, more: &[KeyHash]) -> Vec<(usize, KeyHash)> {
        let (mut ballots, mut winners) = (self.ballots.lock(), Vec::new());
        let mut count = |hash: KeyHash| {
            let hash = KeyHash(hash.0 & !1);
            if hash == KeyHash::default() {
                return;
            }
            for (tier, ballots) in ballots.iter_mut().enumerate() {
                let Some(ballot) = ballots.get_mut(hash.short().index(ballots.len())) else {
                    continue;
                };
                if ballot.lead > 0 && ballot.candidate != hash {
                    ballot.lead -= 1;
                    continue;
                }
                let is_new = core::mem::replace(&mut ballot.candidate, hash) != hash;
                ballot.lead = (ballot.lead + 1).min(MOST_LEAD);
                let slot = self.slot(tier, hash.short());
                if is_new || slot.is_some_and(|slot| slot.load(Relaxed).is_null()) {
                    winners.push((tier, hash));
                }
                return;
            }
        };
        self.queue.drain(&mut count);
        more.iter().copied().for_each(count);
        winners
    }

    pub(crate) fn promote(&self, tier: usize, node: NodeRef<'_, K, V>) {
        self.slot(tier, node.hash()).inspect(|slot| slot.store(node.as_ptr(), Release));
    }

    pub(crate) fn demote(&self, node: NodeRef<'_, K, V>) {
        for slot in (0..2).filter_map(|tier| self.slot(tier, node.hash())) {
            // `Acquire`, so that what this writer does next also follows a promotion that it finds.
            if slot.load(Acquire) == node.as_ptr() {
                let _ = slot.compare_exchange(node.as_ptr(), ptr::null_mut(), Release, Acquire);
            }
        }
    }

    #[inline]
    fn slot(&self, tier: usize, hash: ShortHash) -> Option<&AtomicPtr<Node<K, V>>> {
        self.slots[tier].get(hash.index(self.slots[tier].len()))
    }
}
