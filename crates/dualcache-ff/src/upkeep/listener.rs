//! The user's listener, and the link to the task that runs an async one.

use alloc::boxed::Box;

use cache_metrics::Cause;

#[cfg(feature = "std")]
pub(crate) use self::relay::Relay;

pub(crate) type Callback<K, V> = Box<dyn Fn(&K, &V, Cause) + Send + Sync>;

pub(crate) struct Listener<K, V> {
    pub(crate) callback: Option<Callback<K, V>>,
    #[cfg(feature = "std")]
    pub(crate) relay: Option<alloc::sync::Arc<Relay>>,
}

impl<K, V> Listener<K, V> {
    /// Whether there are notices for writers and the daemon to take. While the async listener's
    /// task lives it takes them all, and once it has gone they must still be cleared.
    pub(crate) fn is_called_here(&self) -> bool {
        #[cfg(feature = "std")]
        if let Some(relay) = &self.relay {
            return !relay.has_task();
        }
        self.callback.is_some()
    }

    pub(crate) fn call(&self, key: &K, value: &V, cause: Cause) {
        self.callback.as_ref().inspect(|callback| callback(key, value, cause));
    }

    /// Has the async listener's task look for notices.
    pub(crate) fn wake(&self) {
        #[cfg(feature = "std")]
        self.relay.as_ref().inspect(|relay| relay.wake());
    }
}

#[cfg(feature = "std")]
mod relay {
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
        pub(super) fn has_task(&self) -> bool {
            !self.is_orphaned.load(Acquire)
        }

        pub(crate) fn orphan(&self) {
            self.is_orphaned.store(true, Release);
        }

        pub(super) fn wake(&self) {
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
    fn loom_the_task_sees_every_notice_before_it_ends() {
        use core::sync::atomic::Ordering::Relaxed;

        loom::model(|| {
            let shared = alloc::sync::Arc::new((Relay::default(), crate::sync::AtomicU32::new(0)));
            let ((relay, notices), writer) = (&*shared, shared.clone());
            loom::thread::spawn(move || {
                writer.1.store(1, Relaxed);
                writer.0.wake();
                writer.1.store(2, Relaxed);
                writer.0.close();
            });
            // A lost wake-up leaves this thread parked, which loom reports as a deadlock.
            while !crate::flight::block_on(core::future::poll_fn(|cx| relay.poll(cx))) {}
            assert_eq!(notices.load(Relaxed), 2);
        });
    }
}
