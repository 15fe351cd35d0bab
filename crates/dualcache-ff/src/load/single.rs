//! The load of one key.

use core::future::poll_fn;
use core::task::{Context, Poll};

use super::answer::Answer;
use super::join::{Role, hear_out, join};
use crate::flight::block_on;
use crate::hash::KeyHash;
use crate::session::Session;
use crate::shard::Chores;
use crate::store::Access;

/// The key's value, unless a load call has to do more than return it.
#[inline(always)]
pub(crate) fn fresh_value<K, V: Clone>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    is_key: impl Fn(&K) -> bool,
) -> Option<V> {
    let expiry = &session.store().expiry;
    session.read(hash, is_key, Access::Use, |node| {
        (!expiry.is_stale(node)).then(|| node.value().clone())
    })?
}

/// `loader` polls the user's future, which stays where its caller has pinned it: a future that is
/// passed on by value takes up its size again in each layer.
pub(crate) async fn load<K: Eq, V: Clone, A: Answer<V>>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    mut key: K,
    mut loader: impl FnMut(&mut Context<'_>) -> Poll<A>,
) -> A {
    let mut heeds = true;
    loop {
        match join(session, hash, key, None, heeds) {
            Role::Hit(value) => return A::found(value),
            Role::Lead(leader) => {
                let (id, mut chores) = (leader.id(), Chores::default());
                let dependency = session.depend(id);
                let answer = poll_fn(|cx| session.as_loader(id, || loader(cx))).await;
                // The weigher may ask for this very key.
                let answer = session.as_loader(id, || leader.finish(answer, &mut chores));
                drop(dependency);
                session.settle(hash, chores);
                return answer;
            }
            Role::Follow(flight, leader, unused) => {
                key = unused;
                let Some(_dependency) = session.depend(leader) else {
                    return poll_fn(loader).await;
                };
                if let Some(answer) = flight.wait().await.and_then(|it| A::from_outcome(&it)) {
                    return answer;
                }
            }
            Role::Early(unused) => {
                key = unused;
                heeds = hear_out(session, hash).await;
            }
        }
    }
}

/// [`load`], on this thread.
#[inline(never)]
pub(crate) fn load_now<K: Eq, V: Clone, A: Answer<V>>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    key: K,
    loader: impl FnOnce() -> A,
) -> A {
    let key = match join(session, hash, key, None, true) {
        Role::Hit(value) => return A::found(value),
        // A leader never waits, and is much quicker without the future.
        Role::Lead(leader) => {
            let (id, mut chores) = (leader.id(), Chores::default());
            let dependency = session.depend(id);
            let answer = session.as_loader(id, || leader.finish(loader(), &mut chores));
            drop(dependency);
            session.settle(hash, chores);
            return answer;
        }
        Role::Follow(_, _, key) | Role::Early(key) => key,
    };
    core::hint::cold_path();
    let mut loader = Some(loader);
    let loader = |_: &mut Context<'_>| Poll::Ready(loader.take().expect("it is ready at once")());
    block_on(load(session, hash, key, loader))
}
