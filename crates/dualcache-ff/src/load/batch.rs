//! The load of many keys with one call of the loader.
//!
//! A batch claims the keys that nobody is loading, loads and publishes them, and only then waits
//! for the others. It waits with no claim of its own, so batches that overlap cannot deadlock.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::future::poll_fn;
use core::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::answer::Answer;
use super::join::{Role, join};
use super::leader::Leader;
use super::listener_wait::{ListenerWait, Style, Verdict};
use super::single::fresh_value;
use super::turns::Turns;
use crate::entry::hash::KeyHash;
use crate::ops::Session;
use crate::ops::many::Prefetched;
use crate::shard::Outcome;
use crate::sync::context::LoadId;
use crate::sync::cycles::Dependency;
use crate::sync::flight::{Arrival, Flight};

type Loaded<V, E> = Result<Option<V>, Arc<E>>;

/// A distinct key that was not a hit.
struct Miss<K, V> {
    key: K,
    hash: KeyHash,
    state: State<V>,
}

enum State<V> {
    /// With what the last wait for the listener has said.
    Open(Verdict),
    Answered(Option<V>),
}

/// The misses, in their first order, and a way to find each by its key.
struct Misses<K, V> {
    list: Vec<Miss<K, V>>,
    numbers: HashTable<usize>,
}

impl<K: Eq, V> Misses<K, V> {
    fn add(&mut self, hash: KeyHash, key: &K) -> usize
    where
        K: Clone,
    {
        let Self { list, numbers } = self;
        match numbers.entry(
            hash.short().wide(),
            |&n| list[n].key == *key,
            |&n| list[n].hash.short().wide(),
        ) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                list.push(Miss { key: key.clone(), hash, state: State::Open(Verdict::Retry) });
                *entry.insert(list.len() - 1).get()
            }
        }
    }

    fn number(&self, hash: KeyHash, key: &K) -> Option<usize> {
        self.numbers.find(hash.short().wide(), |&n| self.list[n].key == *key).copied()
    }
}

/// The number of a miss that another caller is loading, and the wait for that load.
type Followed<V> = (usize, Arc<Flight<Outcome<V>>>, Dependency);

/// What each open miss is to do in one round, by its number.
struct Round<'a, K, V> {
    /// With no leader where the key is loaded for this caller alone.
    asked: Vec<(usize, Option<Leader<'a, K, V>>)>,
    followed: Vec<Followed<V>>,
    early: Vec<usize>,
    /// The name that all of its claims share.
    owner: Option<LoadId>,
}

impl<'a, K: Eq + Clone, V: Clone> Round<'a, K, V> {
    fn begin(session: Session<'a, K, V>, misses: &mut [Miss<K, V>]) -> Self {
        let mut round =
            Self { asked: Vec::new(), followed: Vec::new(), early: Vec::new(), owner: None };
        for (number, miss) in misses.iter_mut().enumerate() {
            let State::Open(verdict) = miss.state else { continue };
            match join(
                session,
                miss.hash,
                miss.key.clone(),
                round.owner,
                verdict != Verdict::Proceed,
            ) {
                Role::Hit(value) => miss.state = State::Answered(Some(value)),
                Role::Lead(leader) => {
                    round.owner = Some(leader.id());
                    round.asked.push((number, Some(leader)));
                }
                Role::Follow(flight, leader, _) => match session.depend(leader) {
                    Some(dependency) => round.followed.push((number, flight, dependency)),
                    None => round.asked.push((number, None)),
                },
                Role::Early(_) if verdict == Verdict::Bypass => round.asked.push((number, None)),
                Role::Early(_) => round.early.push(number),
            }
        }
        round
    }
}

pub(crate) async fn load_all<K, V, E, F>(
    session: Session<'_, K, V>,
    style: Style,
    hasher: &impl BuildHasher,
    keys: Vec<impl Borrow<K>>,
    mut loader: impl FnMut(Vec<K>) -> F,
) -> Result<Vec<Option<V>>, Arc<E>>
where
    K: Hash + Eq + Clone,
    V: Clone,
    E: Send + Sync + 'static,
    F: Future<Output = Result<Vec<(K, V)>, E>>,
{
    let mut misses = Misses { list: Vec::new(), numbers: HashTable::new() };
    let found = look_up(session, hasher, keys, &mut misses);
    let mut listener = ListenerWait::new(session);
    for number in 0..misses.list.len() {
        listener.for_backlog(style, misses.list[number].hash).await;
    }

    while misses.list.iter().any(|miss| matches!(miss.state, State::Open(_))) {
        let Round { asked, followed, early, owner } = Round::begin(session, &mut misses.list);
        if !early.is_empty() {
            // The listener may need these keys, and the loader is to be asked once.
            asked.into_iter().filter_map(|(_, leader)| leader).for_each(Leader::resign);
            drop(followed);
            for number in early {
                let verdict =
                    listener.for_key(misses.list[number].hash, false, &mut Turns::new()).await;
                misses.list[number].state = State::Open(verdict);
            }
            continue;
        }
        if let Some(&(first, _)) = asked.first() {
            let dependency = owner.map(|owner| session.depend(owner));
            let keys = asked.iter().map(|&(number, _)| misses.list[number].key.clone()).collect();
            let mut future = core::pin::pin!(as_loader(session, owner, || loader(keys)));
            let loaded = poll_fn(|cx| as_loader(session, owner, || future.as_mut().poll(cx))).await;
            let finished = as_loader(session, owner, || finish(&mut misses, hasher, asked, loaded));
            drop(dependency);
            session.finish_write(misses.list[first].hash);
            finished?;
        }
        for (number, flight, _dependency) in followed {
            if let Arrival::Landed(Some(outcome)) = flight.wait().await
                && let Some(answer) = Loaded::<V, E>::from_outcome(&outcome)
            {
                misses.list[number].state = State::Answered(answer?);
            }
        }
    }

    let answer = |number: usize| match &misses.list[number].state {
        State::Answered(value) => value.clone(),
        State::Open(_) => unreachable!("the loop has answered every miss"),
    };
    Ok(found.into_iter().map(|found| found.map_or_else(answer, Some)).collect())
}

/// Each key's fresh value, or else its number among the misses.
fn look_up<K: Hash + Eq + Clone, V: Clone, B: Borrow<K>>(
    session: Session<'_, K, V>,
    hasher: &impl BuildHasher,
    keys: Vec<B>,
    misses: &mut Misses<K, V>,
) -> Vec<Result<V, usize>> {
    let keys =
        Prefetched::new(session, keys.into_iter(), |key: &B| KeyHash::of(hasher, key.borrow()));
    let look_up = |(key, hash): (B, KeyHash)| {
        let key = key.borrow();
        fresh_value(session, hash, |it| it == key).ok_or_else(|| misses.add(hash, key))
    };
    keys.map(look_up).collect()
}

/// The session's `as_loader`, for code that may have no claim of its own.
fn as_loader<K, V, R>(
    session: Session<'_, K, V>,
    owner: Option<LoadId>,
    f: impl FnOnce() -> R,
) -> R {
    match owner {
        Some(owner) => session.as_loader(owner, f),
        None => f(),
    }
}

/// Ends every claim. The error is the loader's, unless an old value stands in for each key.
fn finish<K: Hash + Eq, V: Clone, E: Send + Sync + 'static>(
    misses: &mut Misses<K, V>,
    hasher: &impl BuildHasher,
    asked: Vec<(usize, Option<Leader<'_, K, V>>)>,
    loaded: Result<Vec<(K, V)>, E>,
) -> Result<(), Arc<E>> {
    let mut values = loaded.map_err(Arc::new).map(|pairs| {
        let mut values: Vec<_> = misses.list.iter().map(|_| None).collect();
        for (key, value) in pairs {
            if let Some(number) = misses.number(KeyHash::of(hasher, &key), &key) {
                values[number] = Some(value);
            }
        }
        values
    });
    let mut failure = Ok(());
    for (number, leader) in asked {
        let mut answer: Loaded<V, E> = match &mut values {
            Ok(values) => Ok(values[number].take()),
            Err(error) => Err(Arc::clone(error)),
        };
        if let Some(mut leader) = leader {
            answer = leader.finish(answer);
        }
        match answer {
            Ok(value) => misses.list[number].state = State::Answered(value),
            Err(error) => failure = Err(error),
        }
    }
    failure
}
