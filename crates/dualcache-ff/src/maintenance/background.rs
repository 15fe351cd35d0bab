//! The scheduler's tasks that do a cache's maintenance, unless it is headless.

use alloc::sync::Arc;
use core::time::Duration;

use cache_scheduler::Task;

use super::daemon::{Daemon, NextPoll};
use super::delivery::next_urgent;
use super::inner::Inner;
use super::relay::Relay;
use crate::shard::Delivery;
use crate::sync::context::contain_panic;

/// Stops the tasks when dropped, and waits for them, so that the cache's end is the handle's.
pub(crate) struct Background {
    daemon: Arc<Task>,
    courier: Option<Arc<Task>>,
    relay: Option<Arc<Relay>>,
}

impl Background {
    pub(crate) fn start<K, V>(inner: &Arc<Inner<K, V>>) -> std::io::Result<Self>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let mut polled = Daemon::new(inner);
        let daemon = Arc::new(Task::new(move || poll(&mut polled)));
        daemon.prepare()?;
        inner.shared().signal.task.get_or_init(|| Arc::clone(&daemon));

        let courier = (inner.shared().delivery == Delivery::Daemon).then(|| {
            let weak = Arc::downgrade(inner);
            let courier = Task::new(move || {
                let inner = weak.upgrade()?;
                core::iter::from_fn(|| next_urgent(&inner)).for_each(|event| inner.deliver(&event));
                None
            });
            Arc::clone(inner.listener.courier.get_or_init(|| Arc::new(courier)))
        });
        Ok(Self { daemon, courier, relay: inner.listener.relay.clone() })
    }
}

/// One tick. Returns the time until the next, unless only a write can bring one about.
fn poll<K, V>(daemon: &mut Daemon<K, V>) -> Option<Duration> {
    let inner = daemon.inner.upgrade()?;
    let interval = inner.settings.poll_interval;
    let mut next = NextPoll::After(interval);
    // The user's clock may panic.
    contain_panic(|| next = daemon.poll());
    match next {
        NextPoll::Idle { deadline } if inner.shared().signal.prepare_to_park() => deadline,
        NextPoll::After(wait) => Some(wait),
        _ => Some(interval),
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.daemon.cancel();
        self.courier.as_ref().inspect(|courier| courier.cancel());
        self.relay.as_ref().inspect(|relay| relay.close());
    }
}
