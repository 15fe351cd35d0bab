//! Works out who owns each slot, from reports that may disagree.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::server::node::Report;
use crate::server::wire::Address;
use crate::slots::SlotSet;

/// No slot has two owners, and each owner has a slot.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Routes(Vec<(Address, SlotSet)>);

impl Routes {
    pub(super) fn owner(&self, slot: u16) -> Option<&Address> {
        self.0.iter().find(|(_, slots)| slots.contains(slot)).map(|(address, _)| address)
    }

    pub(super) fn slots_of(&self, address: &Address) -> Option<&SlotSet> {
        self.0.iter().find(|(owner, _)| owner == address).map(|(_, slots)| slots)
    }

    pub(super) fn owners(&self) -> impl Iterator<Item = &Address> {
        self.0.iter().map(|(address, _)| address)
    }

    /// The routes by the `reports` of the linked nodes, and by that of a `witness` with no link.
    ///
    /// The claim with the highest epoch wins, as it will in the cluster. What others say of a node
    /// counts only if it is newer than its own word. A slot that nobody claims keeps its route.
    pub(super) fn updated(
        &self,
        reports: &HashMap<Address, Report>,
        witness: Option<&Report>,
    ) -> Self {
        let own_epochs: HashMap<_, _> =
            reports.values().map(|report| (&report.myself.id, report.myself.epoch)).collect();
        let mut claims = Vec::new();
        for (address, report) in reports {
            claims.push((report.myself.epoch, Source::Itself, address, &report.myself.slots));
        }
        let hearsay = reports.values().flat_map(|report| &report.others);
        for member in hearsay.chain(witness.into_iter().flat_map(Report::members)) {
            let is_news = own_epochs.get(&member.id).is_none_or(|&own| member.epoch > own);
            if let Some(address) = member.address.as_ref().filter(|_| is_news) {
                claims.push((member.epoch, Source::Another, address, &member.slots));
            }
        }
        claims.retain(|(.., slots)| !slots.is_empty());
        claims.sort_by_key(|&(epoch, source, address, _)| (Reverse(epoch), source, address));
        claims.dedup();

        let claimed = claims.into_iter().map(|(.., to, slots)| (to.clone(), SlotSet::of(slots)));
        let mut routes = Self::default();
        let mut taken = SlotSet::empty();
        for (address, slots) in claimed.chain(self.0.iter().cloned()) {
            let won = slots.difference(&taken);
            taken = taken.union(&won);
            routes.give(address, won);
        }
        routes
    }

    /// How many slots have passed from whom to whom in `next`.
    pub(super) fn moves_to(&self, next: &Self) -> Vec<(u32, Address, Address)> {
        let mut moves = Vec::new();
        for (from, before) in &self.0 {
            if next.slots_of(from) == Some(before) {
                continue;
            }
            for (to, after) in next.0.iter().filter(|(to, _)| to != from) {
                let count = before.intersection(after).len();
                if count > 0 {
                    moves.push((count, from.clone(), to.clone()));
                }
            }
        }
        moves
    }

    fn give(&mut self, address: Address, slots: SlotSet) {
        if let Some((_, owned)) = self.0.iter_mut().find(|(owner, _)| *owner == address) {
            *owned = owned.union(&slots);
        } else if slots.len() > 0 {
            self.0.push((address, slots));
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Itself,
    Another,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::node::Member;

    /// A node's name, its epoch, and its slots.
    type Line = (&'static str, u64, &'static [u16]);

    fn at(name: &str) -> Address {
        Address::new(name, 1)
    }

    /// Each report is its own line, and then its lines for others.
    fn update(routes: &Routes, reports: &[&[Line]]) -> Routes {
        let member = |&(name, epoch, slots): &Line| Member {
            id: name.into(),
            address: Some(at(name)),
            epoch,
            slots: slots.iter().map(|&slot| slot..=slot).collect(),
            moving: Vec::new(),
        };
        let report = |lines: &&[Line]| {
            let others = lines[1..].iter().map(member).collect();
            (at(lines[0].0), Report { is_ok: true, myself: member(&lines[0]), others })
        };
        routes.updated(&reports.iter().map(report).collect(), None)
    }

    #[test]
    fn a_primary_that_has_not_heard_of_its_successor_is_overruled() {
        let cut_off: &[Line] = &[("a", 1, &[0]), ("b", 2, &[1])];
        let before = update(&Routes::default(), &[cut_off]);
        let after = update(&before, &[cut_off, &[("b", 2, &[1]), ("heir", 3, &[0])]]);
        assert_eq!(after.owner(0), Some(&at("heir")));
        assert_eq!(after.slots_of(&at("a")), None);
        assert_eq!(before.moves_to(&after), [(1, at("a"), at("heir"))]);
    }

    #[test]
    fn gossip_that_lags_does_not_take_a_slot_back_whatever_the_epochs() {
        let lagging: &[Line] = &[("c", 3, &[2]), ("a", 9, &[0, 1]), ("b", 1, &[])];
        let routes = update(&Routes::default(), &[&[("a", 9, &[0])], &[("b", 1, &[1])], lagging]);
        assert_eq!(routes.owner(1), Some(&at("b")));
    }

    #[test]
    fn a_slot_that_nobody_claims_keeps_its_route() {
        let before = update(&Routes::default(), &[&[("a", 1, &[0])]]);
        assert_eq!(update(&before, &[]), before);
        assert_eq!(before.owner(1), None);
    }
}
