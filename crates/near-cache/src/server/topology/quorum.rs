//! Counts the sentinels' opinions of who the primary is.

use foldhash::{HashMap, HashSet};

use crate::clock::Moment;
use crate::server::wire::Address;

/// One sentinel's last answer.
#[derive(Clone)]
pub(super) struct Opinion {
    /// The sentinel's own id, so that one with two addresses has one vote.
    pub(super) id: String,
    pub(super) primary: Address,
    /// It rises with each failover.
    pub(super) epoch: u64,
    /// The other sentinels that it knows of, up or down.
    pub(super) peers: Vec<Address>,
    pub(super) asked: Moment,
}

pub(super) struct Quorum {
    seeds: HashSet<Address>,
    opinions: HashMap<Address, Opinion>,
}

impl Quorum {
    pub(super) fn new(seeds: impl Iterator<Item = Address>) -> Self {
        Self { seeds: seeds.collect(), opinions: HashMap::default() }
    }

    /// `None` if the sentinel did not answer.
    pub(super) fn record(&mut self, sentinel: Address, opinion: Option<Opinion>) {
        match opinion {
            Some(opinion) => self.opinions.insert(sentinel, opinion),
            None => self.opinions.remove(&sentinel),
        };
    }

    /// The seeds, and all whom those that answer know of. `None` if none answers.
    pub(super) fn sentinels(&self) -> Option<HashSet<Address>> {
        let peers = self.opinions.values().flat_map(|opinion| &opinion.peers);
        (!self.opinions.is_empty()).then(|| peers.chain(&self.seeds).cloned().collect())
    }

    /// The latest moment since which a majority of all sentinels have named `primary`.
    pub(super) fn confirmed(&self, primary: &Address) -> Option<Moment> {
        let mut moments: Vec<_> = self.votes_for(primary).into_values().collect();
        moments.sort_unstable_by(|a, b| b.cmp(a));
        moments.get(self.electorate() / 2).copied()
    }

    /// The primary of the latest failover that any sentinel knows of, and its epoch.
    pub(super) fn favourite(&self) -> Option<(Address, u64)> {
        let rank = |opinion: &&Opinion| {
            (opinion.epoch, self.votes_for(&opinion.primary).len(), opinion.primary.clone())
        };
        let best = self.opinions.values().max_by_key(rank)?;
        Some((best.primary.clone(), best.epoch))
    }

    fn votes_for(&self, primary: &Address) -> HashMap<&str, Moment> {
        let votes = self.opinions.values().filter(|opinion| opinion.primary == *primary);
        votes.map(|opinion| (&*opinion.id, opinion.asked)).collect()
    }

    /// How many sentinels there are, by the largest count that anyone gives.
    fn electorate(&self) -> usize {
        let identity = |seed| self.opinions.get(seed).map(|opinion| &opinion.id).ok_or(seed);
        let seeds: HashSet<_> = self.seeds.iter().map(identity).collect();
        let answering: HashSet<_> = self.opinions.values().map(|opinion| &opinion.id).collect();
        let counts = self.opinions.values().map(|opinion| opinion.peers.len() + 1);
        counts.fold(seeds.len().max(answering.len()), usize::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(name: &str) -> Address {
        Address::new(name, 1)
    }

    fn opinion(id: &str, primary: &str, epoch: u64, peers: usize, asked: u64) -> Option<Opinion> {
        let peers = vec![at("peer"); peers];
        Some(Opinion { id: id.into(), primary: at(primary), epoch, peers, asked: Moment(asked) })
    }

    #[test]
    fn a_majority_is_as_old_as_the_last_vote_that_it_needs() {
        let mut quorum = Quorum::new(["a", "b", "c"].map(at).into_iter());
        quorum.record(at("a"), opinion("a", "p", 0, 0, 30));
        assert_eq!(quorum.confirmed(&at("p")), None);
        quorum.record(at("b"), opinion("b", "p", 0, 0, 10));
        assert_eq!(quorum.confirmed(&at("p")), Some(Moment(10)));
        quorum.record(at("c"), opinion("c", "p", 0, 0, 20));
        assert_eq!(quorum.confirmed(&at("p")), Some(Moment(20)));
    }

    #[test]
    fn sentinels_that_were_not_given_count_and_two_addresses_of_one_do_not() {
        let mut quorum = Quorum::new(["a", "alias"].map(at).into_iter());
        quorum.record(at("a"), opinion("a", "p", 0, 2, 1));
        quorum.record(at("alias"), opinion("a", "p", 0, 2, 1));
        assert_eq!(quorum.confirmed(&at("p")), None);
        quorum.record(at("peer"), opinion("b", "p", 0, 2, 1));
        assert_eq!(quorum.confirmed(&at("p")), Some(Moment(1)));
    }

    #[test]
    fn the_latest_failover_is_followed_and_else_the_most_votes() {
        let mut quorum = Quorum::new(["a", "b", "c"].map(at).into_iter());
        quorum.record(at("a"), opinion("a", "old", 0, 2, 1));
        quorum.record(at("b"), opinion("b", "old", 0, 2, 1));
        quorum.record(at("c"), opinion("c", "stray", 0, 2, 1));
        assert_eq!(quorum.favourite(), Some((at("old"), 0)));
        quorum.record(at("c"), opinion("c", "new", 1, 2, 1));
        assert_eq!(quorum.favourite(), Some((at("new"), 1)));
        assert_eq!(quorum.confirmed(&at("new")), None);
    }
}
