//! Chooses what the tiers hold: each slot keeps a running majority vote over sampled hits.

use alloc::vec;
use alloc::vec::Vec;

use crate::hash::KeyHash;
use crate::id::Id;
use crate::index::{Index, Tier};

/// A leader that goes cold loses its slot after this many votes for others.
const MAX_LEAD: u8 = 8;

#[derive(Clone, Copy, Default)]
struct Seat {
    leader: Id,
    lead: u8,
}

pub(super) struct Election([Vec<Seat>; 2]);

impl Election {
    pub(super) fn new(tier_slots: [usize; 2]) -> Self {
        Self(tier_slots.map(|slots| vec![Seat::default(); slots]))
    }

    /// An entry that does not lead in T1 stands again in T2.
    pub(super) fn vote<K, V>(&mut self, index: &Index<K, V>, id: Id, hash: KeyHash) {
        for (tier, seats) in Tier::ALL.into_iter().zip(&mut self.0) {
            let position = hash.index(seats.len());
            let Some(seat) = seats.get_mut(position) else { continue };
            let is_new = seat.lead == 0;
            if seat.leader != id && !is_new {
                seat.lead -= 1;
                continue;
            }
            *seat = Seat { leader: id, lead: (seat.lead + 1).min(MAX_LEAD) };
            // A write empties the slot, so a standing leader may need to be put back.
            if is_new || index.tiers.is_vacant(tier, hash) {
                let shard = index.lock(hash);
                if let Some(found) = shard.find_id(hash, id) {
                    shard.promote(&found, tier);
                }
            }
            return;
        }
    }
}
