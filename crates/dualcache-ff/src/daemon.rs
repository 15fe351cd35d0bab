//! The daemon, and the scheduler's task that polls it unless the cache is headless.

use alloc::sync::{Arc, Weak};
use core::fmt;

use crate::upkeep::{NextPoll, Upkeep};

/// The maintenance of a headless cache, from
/// [`Builder::build_headless`](crate::Builder::build_headless).
///
/// It does not keep the cache alive. A cache whose daemon is never polled stays correct and
/// bounded, because writers do the work; but between writes it frees nothing, and it never
/// fills its tiers.
pub struct Daemon<K, V> {
    upkeep: Weak<Upkeep<K, V>>,
    tick: u64,
}

impl<K, V> Daemon<K, V> {
    pub(crate) fn new(upkeep: &Arc<Upkeep<K, V>>) -> Self {
        Self { upkeep: Arc::downgrade(upkeep), tick: 0 }
    }

    /// One tick: fills the tiers, expires, evicts for `offer`, calls the listener and frees what
    /// no reader can see. It never waits for a reader.
    pub fn poll(&mut self) -> NextPoll {
        self.tick += 1;
        self.upkeep.upgrade().map_or(NextPoll::Stopped, |upkeep| upkeep.poll(self.tick))
    }
}

impl<K, V> fmt::Debug for Daemon<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Daemon").field("tick", &self.tick).finish_non_exhaustive()
    }
}

#[cfg(feature = "std")]
pub(crate) use self::background::Background;

#[cfg(feature = "std")]
mod background {
    use core::time::Duration;

    use cache_scheduler::Task;

    use super::*;
    use crate::context::contain_panic;
    use crate::upkeep::Relay;

    /// Stops the daemon when dropped, and waits for it, so that the cache's end is the handle's.
    pub(crate) struct Background {
        task: Arc<Task>,
        relay: Option<Arc<Relay>>,
    }

    impl Background {
        pub(crate) fn start<K, V>(upkeep: &Arc<Upkeep<K, V>>) -> std::io::Result<Self>
        where
            K: Send + Sync + 'static,
            V: Send + Sync + 'static,
        {
            let mut daemon = Daemon::new(upkeep);
            let task = Arc::new(Task::new(move || run(&mut daemon)));
            task.prepare()?;
            upkeep.common().signal.task.get_or_init(|| Arc::clone(&task));
            Ok(Self { task, relay: upkeep.listener.relay.clone() })
        }
    }

    /// One tick. Returns the time until the next, unless only a write can bring one about.
    fn run<K, V>(daemon: &mut Daemon<K, V>) -> Option<Duration> {
        let upkeep = daemon.upkeep.upgrade()?;
        let interval = upkeep.settings.poll_interval;
        let mut next = NextPoll::After(interval);
        // The user's clock may panic.
        contain_panic(|| next = daemon.poll());
        match next {
            NextPoll::Idle { deadline } if upkeep.common().signal.prepare_to_park() => deadline,
            NextPoll::After(wait) => Some(wait),
            _ => Some(interval),
        }
    }

    impl Drop for Background {
        fn drop(&mut self) {
            self.task.cancel();
            self.relay.as_ref().inspect(|relay| relay.close());
        }
    }
}
