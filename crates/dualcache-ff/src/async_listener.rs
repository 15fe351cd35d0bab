//! The task that runs an async listener, on the user's own runtime.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::task::Poll;

use cache_metrics::Cause;

use crate::shard::Announcement;
use crate::sync::OnDrop;
use crate::upkeep::Upkeep;

/// The notices that the task takes from a shard before it lets other tasks run.
const TURN: usize = 32;

pub(crate) fn run<K: Clone, V: Clone, F: Future<Output = ()>>(
    upkeep: Arc<Upkeep<K, V>>,
    mut listener: impl FnMut(K, V, Cause) -> F,
) -> impl Future<Output = ()> {
    let relay = upkeep.listener.relay.clone().expect("the cache was built for this task");
    // Made out here, so that it also runs if the task is dropped before its first poll.
    let (orphan, cache) = (Arc::clone(&relay), Arc::clone(&upkeep));
    let hand_back = OnDrop(move || {
        orphan.orphan();
        cache.common().signal.raise();
    });
    async move {
        let (_hand_back, shards) = (hand_back, &upkeep.store.shards);
        let mut is_last = false;
        while !is_last {
            is_last = poll_fn(|cx| relay.poll(cx)).await;
            let mut may_be_more = true;
            while core::mem::take(&mut may_be_more) {
                for number in 0..shards.len() {
                    let next = || Announcement::next(&mut shards.lock_number(number), None);
                    let mut told = 0;
                    while told < TURN
                        && let Some(notice) = next()
                    {
                        tell(&upkeep, notice, &mut listener).await;
                        told += 1;
                    }
                    if told == TURN {
                        may_be_more = true;
                        yield_now().await;
                    }
                }
            }
        }
    }
}

async fn tell<K: Clone, V: Clone, F: Future<Output = ()>>(
    upkeep: &Upkeep<K, V>,
    mut notice: Announcement<'_, K, V>,
    listener: &mut impl FnMut(K, V, Cause) -> F,
) {
    upkeep.tell(&notice);
    let mut future = core::pin::pin!(None);
    upkeep.run_listener(&notice, || {
        let node = notice.held.node();
        future.set(Some(listener(node.key().clone(), node.value().clone(), notice.cause)));
    });
    let notice = &mut notice;
    poll_fn(move |cx| {
        let mut state = Poll::Ready(());
        upkeep.run_listener(notice, || {
            state = future.as_mut().as_pin_mut().map_or(state, |future| future.poll(cx));
        });
        if state.is_ready() {
            upkeep.run_listener(notice, || future.set(None));
        }
        state
    })
    .await;
}

async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if core::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
