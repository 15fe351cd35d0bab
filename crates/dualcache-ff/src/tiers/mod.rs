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
//!
//! Shards and readers reach the tiers only through the index, and the daemon holds the elections.

mod batch;
mod queue;

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use cache_metrics::Tally;

use self::batch::Batch;
use self::queue::VoteQueue;
use crate::entry::hash::{KeyHash, ShortHash};
use crate::entry::node::{Node, NodeRef};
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

#[derive(Clone, Copy)]
pub(crate) enum Tier {
    First,
    Second,
}

const TIERS: [Tier; 2] = [Tier::First, Tier::Second];

/// One thread's part in the tiers.
#[derive(Default)]
pub(crate) struct Voter {
    /// By tier.
    pub(crate) hits: [Tally; 2],
    pub(crate) dropped_hits: Tally,
    batch: Batch,
}

impl Voter {
    /// Takes the votes of a batch that may not be full.
    pub(crate) fn flush(&self) -> impl Iterator<Item = KeyHash> + use<> {
        self.batch.take().into_iter()
    }
}

type Slots<K, V> = Box<[AtomicPtr<Node<K, V>>]>;

pub(crate) struct Tiers<K, V> {
    slots: [Slots<K, V>; 2],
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

    /// The key's node, and the tier that has it.
    ///
    /// # Safety
    /// No node that is in a tier during the call is freed during `'a`.
    #[inline]
    pub(crate) unsafe fn find<'a>(
        &self,
        hash: ShortHash,
        wanted: impl Fn(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(NodeRef<'a, K, V>, Tier)> {
        TIERS.into_iter().find_map(|tier| {
            let node = self.slot(tier, hash)?.load(Acquire);
            // SAFETY: it was promoted from a table, and the caller keeps it.
            let node = unsafe { NodeRef::new(node) }?;
            (node.hash() == hash && wanted(node)).then_some((node, tier))
        })
    }

    /// Notes the thread's hit number `hit`, which `tier` served if any. Returns whether that has sent
    /// votes to the daemon.
    #[inline]
    pub(crate) fn note_hit(
        &self,
        voter: &Voter,
        hit: u64,
        hash: KeyHash,
        tier: Option<Tier>,
    ) -> bool {
        if let Some(tier) = tier {
            voter.hits[tier as usize].increment();
        }
        let Some(votes) = voter.batch.add(hit, hash) else { return false };
        let is_sent = self.queue.push(&votes);
        if !is_sent {
            voter.dropped_hits.add(votes.len() as u64);
        }
        is_sent
    }

    /// Counts the votes in the queue and `more`. Returns the winners that may not be in their tier.
    pub(crate) fn elect(&self, more: &[KeyHash]) -> Vec<(Tier, KeyHash)> {
        let mut ballots = self.ballots.lock();
        let mut winners = Vec::new();
        let mut count = |hash: KeyHash| {
            let hash = KeyHash(hash.0 & !1);
            if hash == KeyHash::default() {
                return;
            }
            for (tier, ballots) in TIERS.into_iter().zip(ballots.iter_mut()) {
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

    /// The caller has the lock of the node's shard, and the node is in its table.
    pub(crate) fn promote(&self, tier: Tier, node: NodeRef<'_, K, V>) {
        self.slot(tier, node.hash()).inspect(|slot| slot.store(node.as_ptr(), Release));
    }

    pub(crate) fn demote_all(&self) {
        for slot in self.slots.iter().flatten().filter(|slot| !slot.load(Acquire).is_null()) {
            slot.swap(ptr::null_mut(), AcqRel);
        }
    }

    #[inline(never)]
    pub(crate) fn demote(&self, node: NodeRef<'_, K, V>) {
        for slot in TIERS.into_iter().filter_map(|tier| self.slot(tier, node.hash())) {
            // `Acquire`, so that what this writer does next also follows a promotion that it finds.
            if slot.load(Acquire) == node.as_ptr() {
                let _ = slot.compare_exchange(node.as_ptr(), ptr::null_mut(), Release, Acquire);
            }
        }
    }

    #[inline]
    fn slot(&self, tier: Tier, hash: ShortHash) -> Option<&AtomicPtr<Node<K, V>>> {
        let slots = &self.slots[tier as usize];
        slots.get(hash.index(slots.len()))
    }
}
