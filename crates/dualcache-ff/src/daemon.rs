//! The daemon, and the thread that polls it unless the cache is headless.

use alloc::sync::{Arc, Weak};
use core::fmt;
use core::time::Duration;

use crate::store::Store;

/// When a [`Daemon`] next has something to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NextPoll {
    /// The cache is in use, so poll again after this long.
    After(Duration),
    /// There is nothing to do until the cache is used again, or an entry expires.
    Idle {
        /// How long it is until the first entry expires, if any will.
        deadline: Option<Duration>,
    },
    /// The cache has been dropped.
    Stopped,
}

/// The maintenance of a headless cache, from
/// [`Builder::build_headless`](crate::Builder::build_headless).
///
/// It does not keep the cache alive. A cache whose daemon is never polled stays correct and
/// bounded, because writers do the work; but between writes it frees nothing and ranks no hits.
pub struct Daemon<K, V> {
    store: Weak<Store<K, V>>,
    tick: u64,
}

impl<K, V> Daemon<K, V> {
    pub(crate) fn new(store: &Arc<Store<K, V>>) -> Self {
        Self { store: Arc::downgrade(store), tick: 0 }
    }

    /// One tick: applies hits, fills the tiers, expires, evicts, calls the listener and frees what
    /// no reader can see. It never waits for a reader.
    pub fn poll(&mut self) -> NextPoll {
        self.tick += 1;
        self.store.upgrade().map_or(NextPoll::Stopped, |store| store.poll(self.tick))
    }
}

impl<K, V> fmt::Debug for Daemon<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Daemon").field("tick", &self.tick).finish_non_exhaustive()
    }
}

#[cfg(feature = "std")]
pub(crate) use self::background::DaemonThread;

#[cfg(feature = "std")]
mod background {
    use core::sync::atomic::AtomicBool;
    use core::sync::atomic::Ordering::{Acquire, Release};
    use std::thread::{self, JoinHandle};

    use super::*;
    use crate::context::contain_panic;

    /// Stops the thread when dropped, and waits for it, so that the cache's end is the handle's.
    pub(crate) struct DaemonThread {
        stop: Arc<AtomicBool>,
        thread: Option<JoinHandle<()>>,
    }

    impl DaemonThread {
        pub(crate) fn spawn<K, V>(store: &Arc<Store<K, V>>) -> std::io::Result<Self>
        where
            K: Send + Sync + 'static,
            V: Send + Sync + 'static,
        {
            let stop = Arc::new(AtomicBool::new(false));
            let (store, stopped) = (Arc::clone(store), Arc::clone(&stop));
            let builder = thread::Builder::new().name("dualcache-ff".into());
            let thread = builder.spawn(move || run(&store, &stopped))?;
            Ok(Self { stop, thread: Some(thread) })
        }
    }

    fn run<K, V>(store: &Arc<Store<K, V>>, stop: &AtomicBool) {
        let (signal, interval) = (&store.index.signal, store.settings.poll_interval);
        signal.attach();
        let mut daemon = Daemon::new(store);
        let mut next = NextPoll::Idle { deadline: None };
        loop {
            match next {
                NextPoll::Idle { deadline } if signal.prepare_to_park() => {
                    deadline.map_or_else(thread::park, thread::park_timeout);
                }
                NextPoll::After(wait) => thread::park_timeout(wait),
                _ => thread::park_timeout(interval),
            }
            if !stop.load(Acquire) {
                // The user's clock may panic.
                next = NextPoll::After(interval);
                contain_panic(|| next = daemon.poll());
            }
            // Checked again, because a listener that parks can use up the wake-up meant for this.
            if stop.load(Acquire) {
                return;
            }
        }
    }

    impl Drop for DaemonThread {
        fn drop(&mut self) {
            self.stop.store(true, Release);
            let Some(handle) = self.thread.take() else { return };
            handle.thread().unpark();
            // A listener or a destructor may drop the last handle on the daemon's own thread.
            if handle.thread().id() != thread::current().id() {
                let _ = handle.join();
            }
        }
    }
}
