//! The load of one key.

use core::future::poll_fn;
use core::task::{Context, Poll};

use super::answer::Answer;
use super::join::{Role, join, try_lead};
use super::listener_wait::{ListenerWait, Style, Verdict};
use super::turns::Turns;
use crate::entry::hash::KeyHash;
use crate::ops::Session;
use crate::store::Access;
use crate::sync::block_on::block_on;
use crate::sync::flight::Arrival;

/// The key's value, unless a load call has to do more than return it.
#[inline(always)]
pub(crate) fn fresh_value<K, V: Clone>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    is_key: impl Fn(&K) -> bool,
) -> Option<V> {
    let expiry = &session.store().expiry;
    session.read(hash, is_key, Access::Use, |node| {
        (!expiry.is_due_for_reload(node)).then(|| node.value().clone())
    })?
}

/// `loader` polls the user's future, which stays where its caller has pinned it: a future that is
/// passed on by value takes up its size again in each layer.
pub(crate) async fn load<K: Eq, V: Clone, A: Answer<V>>(
    session: Session<'_, K, V>,
    style: Style,
    hash: KeyHash,
    mut key: K,
    mut loader: impl FnMut(&mut Context<'_>) -> Poll<A>,
) -> A {
    let mut turns = Turns::new();
    let mut listener = ListenerWait::new(session);
    let mut heeds_listener = true;
    listener.for_backlog(style, hash).await;
    loop {
        match join(session, hash, key, None, heeds_listener) {
            Role::Hit(value) => {
                turns.wake_all();
                return A::found(value);
            }
            Role::Lead(mut leader) => {
                let id = leader.id();
                let dependency = session.depend(id);
                turns.wait_for(id);
                let answer = poll_fn(|cx| session.as_loader(id, || loader(cx))).await;
                // The weigher may ask for this very key.
                let answer = session.as_loader(id, || leader.finish(answer));
                drop(dependency);
                if answer.is_shared() {
                    turns.wake_all();
                }
                drop(turns);
                session.finish_write(hash);
                return answer;
            }
            Role::Follow(flight, leader, unused) => {
                key = unused;
                let Some(_dependency) = session.depend(leader) else { break };
                turns.wait_for(leader);
                match flight.wait().await {
                    Arrival::Turn(turn) => turns.add(turn, leader),
                    Arrival::Landed(outcome) => {
                        if let Some(answer) = outcome.and_then(|it| A::from_outcome(&it)) {
                            turns.wake_all();
                            return answer;
                        }
                    }
                }
            }
            Role::Early(unused) => {
                key = unused;
                match listener.for_key(hash, false, &mut turns).await {
                    Verdict::Retry | Verdict::ProceedWithValue => {}
                    Verdict::Proceed => heeds_listener = false,
                    Verdict::Bypass => {
                        // A reload can be left to a later call.
                        let is_key = |other: &K| *other == key;
                        match session.read(hash, is_key, Access::Peek, |node| node.value().clone())
                        {
                            Some(old) => return A::found(old),
                            None => break,
                        }
                    }
                }
            }
        }
    }
    // It cannot wait, so it loads for itself alone.
    turns.wake_all();
    poll_fn(loader).await
}

/// [`load`], on this thread.
#[inline(never)]
pub(crate) fn load_now<K: Eq, V: Clone, A: Answer<V>>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    key: K,
    loader: impl FnOnce() -> A,
) -> A {
    // A leader never waits, and is much quicker without the future.
    let mut leader = match try_lead(session, hash, key) {
        Ok(leader) => leader,
        Err(key) => return block_on_load(session, hash, key, loader),
    };
    let id = leader.id();
    let dependency = session.depend(id);
    let answer = session.as_loader(id, || leader.finish(loader()));
    drop(dependency);
    session.finish_write(hash);
    answer
}

#[cold]
fn block_on_load<K: Eq, V: Clone, A: Answer<V>>(
    session: Session<'_, K, V>,
    hash: KeyHash,
    key: K,
    loader: impl FnOnce() -> A,
) -> A {
    let mut loader = Some(loader);
    let loader = |_: &mut Context<'_>| Poll::Ready(loader.take().expect("it is ready at once")());
    block_on(load(session, Style::Blocking, hash, key, loader))
}
