//! The task that runs an async listener, on the user's own runtime.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::task::Poll;

use cache_metrics::Cause;

use super::delivery::next_urgent;
use super::inner::Inner;
use crate::shard::Event;
use crate::sync::OnDrop;

/// The events that the task takes for a shard before it lets other tasks run.
const TURN: usize = 32;

pub(crate) fn run<K: Clone, V: Clone, F: Future<Output = ()>>(
    inner: Arc<Inner<K, V>>,
    mut listener: impl FnMut(K, V, Cause) -> F,
) -> impl Future<Output = ()> {
    let relay = inner.listener.relay.clone().expect("the cache was built for this task");
    // Made out here, so that it also runs if the task is dropped before its first poll.
    let hand_back = {
        let relay = Arc::clone(&relay);
        let inner = Arc::clone(&inner);
        OnDrop(move || {
            relay.orphan();
            inner.shared().signal.raise();
        })
    };
    async move {
        let _hand_back = hand_back;
        loop {
            let is_last = poll_fn(|cx| relay.poll(cx)).await;
            while deliver_round(&inner, &mut listener).await {}
            if is_last {
                break;
            }
        }
    }
}

/// Gives each shard a turn. Returns whether any may have more events.
async fn deliver_round<K: Clone, V: Clone, F: Future<Output = ()>>(
    inner: &Inner<K, V>,
    listener: &mut impl FnMut(K, V, Cause) -> F,
) -> bool {
    let mut may_be_more = false;
    for number in 0..inner.shards().count() {
        let next_in_order = || Event::next(&mut inner.shards().lock_number(number), None);
        let mut delivered = 0;
        while delivered < TURN
            && let Some(event) = next_urgent(inner).or_else(next_in_order)
        {
            deliver(inner, event, listener).await;
            delivered += 1;
        }
        if delivered == TURN {
            yield_now().await;
        }
        may_be_more |= delivered > 0;
    }
    may_be_more
}

async fn deliver<K: Clone, V: Clone, F: Future<Output = ()>>(
    inner: &Inner<K, V>,
    mut event: Event<'_, K, V>,
    listener: &mut impl FnMut(K, V, Cause) -> F,
) {
    inner.deliver(&event);
    let mut future = core::pin::pin!(None);
    inner.run_listener(&event, || {
        let node = event.held.node();
        future.set(Some(listener(node.key().clone(), node.value().clone(), event.cause)));
    });
    let event = &mut event;
    poll_fn(move |cx| {
        let mut state = Poll::Ready(());
        inner.run_listener(event, || {
            state = future.as_mut().as_pin_mut().map_or(state, |future| future.poll(cx));
        });
        if state.is_ready() {
            inner.run_listener(event, || future.set(None));
        }
        state
    })
    .await;
    inner.listener.note_progress();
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
