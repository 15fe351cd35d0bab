//! The load of many keys with one call of the loader.
//!
//! A batch claims the keys that nobody is loading, loads and publishes them, and only then waits
//! for the others. It waits with no claim of its own, so batches that overlap cannot deadlock.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::future::poll_fn;
use core::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::answer::Answer;
use super::join::{Leader, Role, hear_out, join};
use super::single::fresh_value;
use crate::hash::KeyHash;
use crate::session::Session;
use crate::shard::Chores;

type Loaded<V, E> = Result<Option<V>, Arc<E>>;

/// A distinct key that was not a hit.
struct Miss<K, V> {
    key: K,
    hash: KeyHash,
    /// `None` until it is known.
    answer: Option<Option<V>>,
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
                list.push(Miss { key: key.clone(), hash, answer: None });
                *entry.insert(list.len() - 1).get()
            }
        }
    }

    fn number(&self, hash: KeyHash, key: &K) -> Option<usize> {
        self.numbers.find(hash.short().wide(), |&n| self.list[n].key == *key).copied()
    }
}

pub(crate) async fn load_all<K, V, E, F>(
    session: Session<'_, K, V>,
    hasher: &impl BuildHasher,
    keys: Vec<impl core::borrow::Borrow<K>>,
    mut loader: impl FnMut(Vec<K>) -> F,
) -> Result<Vec<Option<V>>, Arc<E>>
where
    K: Hash + Eq + Clone,
    V: Clone,
    E: Send + Sync + 'static,
    F: Future<Output = Result<Vec<(K, V)>, E>>,
{
    let mut misses = Misses { list: Vec::new(), numbers: HashTable::new() };
    let mut look_up = |key: &K| {
        let hash = KeyHash::of(hasher, key);
        fresh_value(session, hash, |it| it == key).ok_or_else(|| misses.add(hash, key))
    };
    let found: Vec<Result<V, usize>> = keys.into_iter().map(|key| look_up(key.borrow())).collect();

    let mut heeds = true;
    while misses.list.iter().any(|miss| miss.answer.is_none()) {
        // What to load, with no leader where waiting for another's load would close a cycle.
        let (mut asked, mut followed, mut early) = (Vec::new(), Vec::new(), Vec::new());
        let mut owner = None;
        for (number, miss) in
            misses.list.iter_mut().enumerate().filter(|(_, it)| it.answer.is_none())
        {
            match join(session, miss.hash, miss.key.clone(), owner, heeds) {
                Role::Hit(value) => miss.answer = Some(Some(value)),
                Role::Lead(leader) => {
                    owner.get_or_insert(leader.id());
                    asked.push((number, Some(leader)));
                }
                Role::Follow(flight, leader, _) => match session.depend(leader) {
                    Some(dependency) => followed.push((number, flight, dependency)),
                    None => asked.push((number, None)),
                },
                Role::Early(_) => early.push(miss.hash),
            }
        }
        if !early.is_empty() {
            // The listener may need these keys, and the loader is to be asked once.
            drop((asked, followed));
            for hash in early {
                heeds &= hear_out(session, hash).await;
            }
            continue;
        }
        if !asked.is_empty() {
            let dependency = owner.map(|owner| session.depend(owner));
            let keys = asked.iter().map(|&(number, _)| misses.list[number].key.clone()).collect();
            let mut future = core::pin::pin!(session.as_loader_of(owner, || loader(keys)));
            let loaded =
                poll_fn(|cx| session.as_loader_of(owner, || future.as_mut().poll(cx))).await;
            let (hash, mut chores) = (misses.list[asked[0].0].hash, Chores::default());
            let finish = || finish(&mut misses, hasher, asked, loaded, &mut chores);
            let finished = session.as_loader_of(owner, finish);
            drop(dependency);
            session.settle(hash, chores);
            finished?;
        }
        for (number, flight, _dependency) in followed {
            let answer = flight.wait().await.and_then(|it| Loaded::<V, E>::from_outcome(&it));
            misses.list[number].answer = answer.transpose()?;
        }
    }
    let answer = |number: usize| misses.list[number].answer.clone().flatten();
    Ok(found.into_iter().map(|found| found.map_or_else(answer, Some)).collect())
}

/// Ends every claim. The error is the loader's, unless an old value stands in for each key.
fn finish<K: Hash + Eq, V: Clone, E: Send + Sync + 'static>(
    misses: &mut Misses<K, V>,
    hasher: &impl BuildHasher,
    asked: Vec<(usize, Option<Leader<'_, K, V>>)>,
    loaded: Result<Vec<(K, V)>, E>,
    chores: &mut Chores,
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
        let mut answer: Loaded<V, E> =
            values.as_mut().map(|it| it[number].take()).map_err(|it| it.clone());
        if let Some(leader) = leader {
            answer = leader.finish(answer, chores);
        }
        match answer {
            Ok(value) => misses.list[number].answer = Some(value),
            Err(error) => failure = Err(error),
        }
    }
    failure
}
