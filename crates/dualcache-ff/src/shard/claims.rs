//! One shard's keys for which user code is making a value, under no lock and in no read.
//!
//! A claim is made and ended under the lock that writes take. A write to its key marks it
//! superseded, after which its result is not stored.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;

use hashbrown::HashTable;

use super::claim_box::{ClaimBox, ClaimRef, EmptyBox};
use crate::entry::hash::ShortHash;
use crate::entry::node::NodeId;
use crate::sync::context::{self, LoadId, ThreadToken};
use crate::sync::flight::{Flight, Turn};

/// Says whether a value that is still being made is out of date already.
pub(crate) type Judge<K, V> = Arc<dyn Fn(&K, &V) -> bool + Send + Sync>;

/// What the leader of a load tells those who waited for it.
pub(crate) enum Outcome<V> {
    Found(V),
    Absent,
    /// Each call chooses its own error type, so the cache cannot name it. A follower that has
    /// another type loads for itself.
    Failed(Arc<dyn Any + Send + Sync>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Other loads of the key wait for its outcome.
    Load,
    /// A `compute`. Nobody waits: it only notices writes.
    Watch,
    /// A `compute` whose closure has run before, and may be what made it run again.
    Rewatch,
    /// Other locks of the key wait for its end.
    Lock,
}

pub(crate) struct Claim<K, V> {
    hash: ShortHash,
    pub(crate) kind: Kind,
    pub(crate) is_superseded: bool,
    /// Whether a judge has rejected its value.
    pub(crate) is_outdated: bool,
    pub(crate) serial: u64,
    /// The call that will end it, which may have other claims too.
    owner: LoadId,
    thread: Option<ThreadToken>,
    /// The live node that a compute has been shown, which it holds.
    pub(crate) seen: Option<NodeId>,
    /// Made for the first follower.
    pub(crate) followers: Option<Turn<Outcome<V>>>,
    pub(crate) judges: Vec<Judge<K, V>>,
}

impl<K, V> Claim<K, V> {
    pub(crate) fn hash(&self) -> ShortHash {
        self.hash
    }

    /// Whether it began on the calling thread.
    pub(crate) fn is_here(&self) -> bool {
        self.thread.is_some() && self.thread == context::thread_token()
    }

    /// What a follower waits on, and for whom.
    pub(crate) fn follow(&mut self) -> (Arc<Flight<Outcome<V>>>, LoadId) {
        (self.followers.get_or_insert_with(Turn::first).flight(), self.owner)
    }
}

type Boxed<K, V> = ClaimBox<K, Claim<K, V>>;

#[repr(C)]
pub(crate) struct Claims<K, V> {
    len: usize,
    next_serial: u64,
    /// Most shards have one claim at a time at most, and it needs no table and no allocation.
    first: Option<Boxed<K, V>>,
    spare: Option<EmptyBox<K, Claim<K, V>>>,
    others: HashTable<Boxed<K, V>>,
}

impl<K, V> Claims<K, V> {
    pub(super) fn new() -> Self {
        Self { len: 0, next_serial: 0, first: None, spare: None, others: HashTable::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Also returns the name of the claim's owner, which is new unless it is given.
    #[inline(always)]
    pub(crate) fn begin(
        &mut self,
        hash: ShortHash,
        key: K,
        kind: Kind,
        seen: Option<NodeId>,
        owner: Option<LoadId>,
    ) -> (ClaimRef<K>, LoadId) {
        let memory = self.spare.take().unwrap_or_else(EmptyBox::new);
        let thread = context::thread_token();
        let serial = self.next_serial;
        let owner = owner.unwrap_or(LoadId { place: core::ptr::from_ref(self).addr(), serial });
        let claim = Claim {
            hash,
            kind,
            is_superseded: false,
            is_outdated: false,
            serial,
            owner,
            thread,
            seen,
            followers: None,
            judges: Vec::new(),
        };
        let (boxed, claim) = ClaimBox::new(memory, key, claim);
        if self.first.is_none() {
            self.first = Some(boxed);
        } else {
            self.insert_other(boxed);
        }
        self.len += 1;
        self.next_serial += 1;
        (claim, owner)
    }

    #[inline(never)]
    fn insert_other(&mut self, boxed: Boxed<K, V>) {
        self.others.insert_unique(boxed.hash.wide(), boxed, |other| other.hash.wide());
    }

    /// The caller drops the key and the claim outside the lock.
    #[inline(always)]
    pub(crate) fn end(&mut self, hash: ShortHash, claim: ClaimRef<K>) -> (K, Claim<K, V>) {
        let boxed = match self.first.take_if(|first| first.is(&claim)) {
            Some(first) => first,
            None => self.remove_other(hash, &claim),
        };
        self.len -= 1;
        let (key, claim, memory) = boxed.open(claim);
        self.spare = Some(memory);
        (key, claim)
    }

    #[inline(never)]
    fn remove_other(&mut self, hash: ShortHash, claim: &ClaimRef<K>) -> Boxed<K, V> {
        let entry = self.others.find_entry(hash.wide(), |other| other.is(claim));
        entry.ok().expect("only its owner ends a claim").remove().0
    }

    #[inline]
    pub(crate) fn get(&mut self, hash: ShortHash, claim: &ClaimRef<K>) -> &mut Claim<K, V> {
        match &mut self.first {
            Some(first) if first.is(claim) => first,
            _ => {
                let other = self.others.find_mut(hash.wide(), |other| other.is(claim));
                other.expect("only its owner ends a claim")
            }
        }
    }

    fn with_hash(&mut self, hash: ShortHash) -> impl Iterator<Item = &mut Boxed<K, V>> {
        let near = self.first.iter_mut().chain(self.others.iter_hash_mut(hash.wide()));
        near.filter(move |claim| claim.hash == hash)
    }

    #[inline]
    pub(crate) fn has_any(&mut self, hash: ShortHash) -> bool {
        self.len > 0 && self.with_hash(hash).next().is_some()
    }

    /// The key's claim of this kind that a newcomer should wait for.
    #[inline(never)]
    pub(crate) fn find(&mut self, hash: ShortHash, key: &K, kind: Kind) -> Option<&mut Claim<K, V>>
    where
        K: Eq,
    {
        let wanted = |claim: &Boxed<K, V>| {
            let is_current = kind != Kind::Load || !claim.is_superseded;
            claim.kind == kind && is_current && claim.key() == key
        };
        self.with_hash(hash).find(|claim| wanted(claim)).map(|claim| &mut **claim)
    }

    /// Notes a write to the key that `is_key` knows, by anybody but the owner of `except`.
    #[inline(always)]
    pub(crate) fn supersede(
        &mut self,
        hash: ShortHash,
        is_key: impl Fn(&K) -> bool,
        except: Option<&ClaimRef<K>>,
    ) {
        if self.len > 0 {
            self.supersede_some(hash, is_key, except);
        }
    }

    #[inline(never)]
    fn supersede_some(
        &mut self,
        hash: ShortHash,
        is_key: impl Fn(&K) -> bool,
        except: Option<&ClaimRef<K>>,
    ) {
        for claim in self.with_hash(hash) {
            let is_excepted = except.is_some_and(|except| claim.is(except));
            if !is_excepted && !claim.is_superseded && is_key(claim.key()) {
                claim.is_superseded = true;
            }
        }
    }

    /// Notes that a node has been changed or removed, for the computes that have seen it.
    pub(crate) fn supersede_computes_of(&mut self, hash: ShortHash, node: NodeId) {
        for claim in self.with_hash(hash) {
            claim.is_superseded |= claim.seen == Some(node);
        }
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Claim<K, V>> {
        self.first.iter_mut().chain(&mut self.others).map(|claim| &mut **claim)
    }

    /// Every claim that has begun has a serial below this.
    pub(crate) fn next_serial(&self) -> u64 {
        self.next_serial
    }

    /// Gives back what a large batch has left.
    pub(super) fn shrink(&mut self) {
        self.others.shrink_to(8, |claim| claim.hash.wide());
    }
}
