//! The link to the task that runs an async listener.

use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::{Context, Poll, Waker};

use crate::sync::{AtomicBool, Mutex};

#[derive(Default)]
struct State {
    waker: Option<Waker>,
    is_woken: bool,
    is_closed: bool,
}

/// A wake-up is remembered until the task asks for it, so none is lost.
#[derive(Default)]
pub(crate) struct Relay {
    state: Mutex<State>,
    is_orphaned: AtomicBool,
}

impl Relay {
    pub(crate) fn has_task(&self) -> bool {
        !self.is_orphaned.load(Acquire)
    }

    pub(crate) fn orphan(&self) {
        self.is_orphaned.store(true, Release);
    }

    pub(crate) fn wake(&self) {
        let mut state = self.state.lock();
        state.is_woken = true;
        let waker = state.waker.take();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    /// Says that the cache's last handle has gone.
    pub(crate) fn close(&self) {
        self.state.lock().is_closed = true;
        self.wake();
    }

    /// Waits for a wake-up, and says whether it is the last.
    pub(crate) fn poll(&self, cx: &Context<'_>) -> Poll<bool> {
        // A waker's clone and drop are the runtime's code, so they stay outside the lock.
        let mut waker = Some(cx.waker().clone());
        let mut state = self.state.lock();
        if core::mem::take(&mut state.is_woken) {
            return Poll::Ready(state.is_closed);
        }
        core::mem::swap(&mut state.waker, &mut waker);
        Poll::Pending
    }
}

#[cfg(all(test, loom))]
#[test]
fn loom_the_task_sees_every_event_before_it_ends() {
    use core::sync::atomic::Ordering::Relaxed;

    loom::model(|| {
        let shared = alloc::sync::Arc::new((Relay::default(), crate::sync::AtomicU32::new(0)));
        let ((relay, events), writer) = (&*shared, shared.clone());
        loom::thread::spawn(move || {
            writer.1.store(1, Relaxed);
            writer.0.wake();
            writer.1.store(2, Relaxed);
            writer.0.close();
        });
        // A lost wake-up leaves this thread parked, which loom reports as a deadlock.
        while !crate::sync::block_on::block_on(core::future::poll_fn(|cx| relay.poll(cx))) {}
        assert_eq!(events.load(Relaxed), 2);
    });
}
