//! One shard's keys for which user code is making a value, under no lock and no pin.
//!
//! A claim is made and ended under the lock that writes take. A write to its key marks it
//! superseded, after which its result is not stored.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::mem::discriminant;
use core::num::NonZero;

use hashbrown::HashTable;

use crate::context::{self, LoadId};
use crate::flight::{Flight, Landing};
use crate::hash::ShortHash;

/// Says whether a value that is still being loaded is out of date already.
pub(crate) type Judge<K, V> = Arc<dyn Fn(&K, &V) -> bool + Send + Sync>;

/// What the leader of a load tells those who waited for it.
pub(crate) enum Outcome<V> {
    Found(V),
    Absent,
    /// Each call chooses its own error type, so the cache cannot name it. A follower that has
    /// another type loads for itself.
    Failed(Arc<dyn Any + Send + Sync>),
}

/// The address of the live node that a compute has been shown, which it holds.
pub(crate) type Seen = Option<NonZero<usize>>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Other loads of the key wait for its outcome.
    Load,
    /// Nobody waits: it only notices writes.
    Watch(Seen),
    /// Other locks of the key wait for its end.
    Lock(Seen),
}

/// The key stays here, with no allocation, unless user code must see it outside the lock.
enum Key<K> {
    Here(K),
    Shared(Arc<K>),
}

pub(crate) struct Claim<K, V> {
    hash: ShortHash,
    kind: Kind,
    pub(crate) is_superseded: bool,
    serial: u64,
    /// The call that will end it, which may have other claims too.
    owner: LoadId,
    thread: Option<NonZero<usize>>,
    key: Key<K>,
    /// Made for the first follower.
    followers: Option<Landing<Outcome<V>>>,
    pub(crate) judges: Vec<Judge<K, V>>,
}

impl<K, V> Claim<K, V> {
    #[inline]
    pub(crate) fn key(&self) -> &K {
        match &self.key {
            Key::Here(key) => key,
            Key::Shared(key) => key,
        }
    }

    pub(crate) fn follow(&mut self) -> (Arc<Flight<Outcome<V>>>, LoadId) {
        let landing = self.followers.get_or_insert_with(|| Landing(Arc::new(Flight::new())));
        (Arc::clone(&landing.0), self.owner)
    }

    /// What [`Claims::share_key`] gave must have been dropped.
    #[inline]
    pub(crate) fn into_parts(self) -> (K, Option<Landing<Outcome<V>>>) {
        let key = match self.key {
            Key::Here(key) => key,
            Key::Shared(key) => Arc::into_inner(key).expect("only its owner shares a claim's key"),
        };
        (key, self.followers)
    }
}

#[repr(C)]
pub(crate) struct Claims<K, V> {
    len: usize,
    next_serial: u64,
    /// Most shards have one claim at a time at most, and it needs no table.
    first: Option<Claim<K, V>>,
    others: HashTable<Claim<K, V>>,
}

impl<K, V> Claims<K, V> {
    pub(super) fn new() -> Self {
        Self { len: 0, next_serial: 0, first: None, others: HashTable::new() }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Returns the claim's name, which is also its owner's unless that is given.
    #[inline]
    pub(crate) fn begin(
        &mut self,
        hash: ShortHash,
        key: K,
        kind: Kind,
        owner: Option<LoadId>,
    ) -> LoadId {
        let id = LoadId { place: core::ptr::from_ref(self).addr(), serial: self.next_serial };
        self.next_serial += 1;
        self.insert(Claim {
            hash,
            kind,
            is_superseded: false,
            serial: id.serial,
            owner: owner.unwrap_or(id),
            thread: context::thread_token(),
            key: Key::Here(key),
            followers: None,
            judges: Vec::new(),
        });
        id
    }

    #[inline(always)]
    fn insert(&mut self, claim: Claim<K, V>) {
        self.len += 1;
        match &mut self.first {
            first @ None => *first = Some(claim),
            Some(_) => _ = self.others.insert_unique(claim.hash.wide(), claim, |it| it.hash.wide()),
        }
    }

    /// Every claim with this hash, and perhaps others.
    #[inline(always)]
    fn near(&self, hash: ShortHash) -> impl Iterator<Item = &Claim<K, V>> {
        self.first.iter().chain(self.others.iter_hash(hash.wide()))
    }

    pub(crate) fn get(&mut self, hash: ShortHash, id: LoadId) -> &mut Claim<K, V> {
        let mut near = self.first.iter_mut().chain(self.others.iter_hash_mut(hash.wide()));
        near.find(|claim| claim.serial == id.serial).expect("only its owner ends a claim")
    }

    #[inline(always)]
    pub(crate) fn peek(&self, hash: ShortHash, id: LoadId) -> &Claim<K, V> {
        let is_it = |claim: &Claim<K, V>| claim.serial == id.serial;
        let claim = self.first.as_ref().filter(|it| is_it(it));
        claim.or_else(|| self.others.find(hash.wide(), is_it)).expect("only its owner ends a claim")
    }

    /// Whether no write, no judge and no other claim has come near the key of claim `id`.
    #[inline(always)]
    pub(crate) fn is_undisturbed(&self, hash: ShortHash, id: LoadId) -> bool {
        let claim = self.peek(hash, id);
        let is_rival = |other: &Claim<K, V>| other.hash == hash && other.serial != id.serial;
        !claim.is_superseded
            && claim.judges.is_empty()
            && (self.len == 1 || !self.near(hash).any(is_rival))
    }

    /// The caller drops the claim, and so its key, outside the lock.
    #[inline(always)]
    pub(crate) fn end(&mut self, hash: ShortHash, id: LoadId) -> Claim<K, V> {
        self.len -= 1;
        self.first.take_if(|claim| claim.serial == id.serial).unwrap_or_else(|| {
            let claim = self.others.find_entry(hash.wide(), |claim| claim.serial == id.serial);
            claim.ok().expect("only its owner ends a claim").remove().0
        })
    }

    pub(crate) fn share_key(&mut self, hash: ShortHash, id: LoadId) -> Arc<K> {
        let mut claim = self.end(hash, id);
        let key = match claim.key {
            Key::Here(key) => Arc::new(key),
            Key::Shared(key) => key,
        };
        claim.key = Key::Shared(Arc::clone(&key));
        self.insert(claim);
        key
    }

    /// The key's claim of this kind, whatever it has seen, that a newcomer should wait for.
    #[inline]
    pub(crate) fn find(&self, hash: ShortHash, key: &K, kind: Kind) -> Option<LoadId>
    where
        K: Eq,
    {
        if self.len == 0 {
            return None;
        }
        let counts = |claim: &Claim<K, V>| kind != Kind::Load || !claim.is_superseded;
        let wanted = |claim: &Claim<K, V>| {
            discriminant(&claim.kind) == discriminant(&kind)
                && claim.hash == hash
                && counts(claim)
                && claim.key() == key
        };
        let serial = self.near(hash).find(|claim| wanted(claim))?.serial;
        Some(LoadId { place: core::ptr::from_ref(self).addr(), serial })
    }

    /// Notes a write to the key that `is_key` knows.
    #[inline(always)]
    pub(crate) fn supersede(&mut self, hash: ShortHash, is_key: impl Fn(&K) -> bool) {
        if self.len > 0 {
            self.supersede_if(hash, |claim| is_key(claim.key()));
        }
    }

    /// Notes a write by the owner of claim `id`.
    pub(crate) fn supersede_others(&mut self, hash: ShortHash, id: LoadId)
    where
        K: Eq,
    {
        if self.len > 1 {
            let key = self.share_key(hash, id);
            self.supersede_if(hash, |claim| claim.serial != id.serial && *claim.key() == *key);
        }
    }

    /// Supersedes the computes for whose hash and seen node `is_outdated` holds.
    pub(super) fn supersede_computes(&mut self, is_outdated: impl Fn(ShortHash, usize) -> bool) {
        for claim in self.first.iter_mut().chain(&mut self.others) {
            if let Kind::Watch(Some(seen)) | Kind::Lock(Some(seen)) = claim.kind {
                claim.is_superseded |= is_outdated(claim.hash, seen.get());
            }
        }
    }

    #[inline(never)]
    fn supersede_if(&mut self, hash: ShortHash, wanted: impl Fn(&Claim<K, V>) -> bool) {
        for claim in self
            .first
            .iter_mut()
            .chain(self.others.iter_hash_mut(hash.wide()))
            .filter(|claim| claim.hash == hash)
        {
            claim.is_superseded = claim.is_superseded || wanted(claim);
        }
    }

    pub(crate) fn supersede_all(&mut self) {
        self.first.iter_mut().chain(&mut self.others).for_each(|claim| claim.is_superseded = true);
    }

    /// Every claim that has begun has a serial below this.
    pub(crate) fn next_serial(&self) -> u64 {
        self.next_serial
    }

    /// The loads from before `serial` that may still store a value, and whether each began on the
    /// calling thread.
    pub(crate) fn loads_before(
        &mut self,
        serial: u64,
    ) -> impl Iterator<Item = (&mut Claim<K, V>, bool)> {
        let thread = context::thread_token();
        let loads =
            self.first.iter_mut().chain(&mut self.others).filter(|claim| claim.kind == Kind::Load);
        loads.filter(move |claim| claim.serial < serial && !claim.is_superseded).map(move |claim| {
            let is_here = thread.is_some() && claim.thread == thread;
            (claim, is_here)
        })
    }

    /// Gives back what a large batch has left.
    pub(super) fn shrink(&mut self) {
        self.others.shrink_to(8, |claim| claim.hash.wide());
    }
}
