//! Loom's stand-ins. Time stands still, so the waits that the scheduler sets itself are zero.

use std::cell::Cell;
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use loom::sync::Notify;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize};
pub(crate) use loom::sync::{Condvar, Mutex, MutexGuard};

use super::Serve;

pub(crate) const PATIENCE: Duration = Duration::ZERO;
pub(crate) const LINGER: Duration = Duration::ZERO;

loom::thread_local! {
    pub(crate) static RUNNING: Cell<Option<usize>> = Cell::new(None);
}

pub(crate) fn spawn<T: Serve>(server: &Arc<T>) -> io::Result<()> {
    let server = Arc::clone(server);
    loom::thread::spawn(|| server.serve());
    Ok(())
}

#[derive(Default)]
pub(crate) struct Clock(());

impl Clock {
    pub(crate) fn now(&self) -> Duration {
        Duration::ZERO
    }
}

/// Not loom's `unpark`, which also wakes a thread that is waiting for a lock.
#[derive(Clone)]
pub(crate) struct Bell(Arc<Notify>);

impl Bell {
    pub(crate) fn for_this_thread() -> Self {
        Self(Arc::new(Notify::new()))
    }

    pub(crate) fn ring(&self) {
        self.0.notify();
    }

    pub(crate) fn wait(&self, _limit: Option<Duration>) {
        self.0.wait();
    }
}

/// One value for each execution of a model.
pub(crate) struct PerProcess<T: 'static>(loom::lazy_static::Lazy<Arc<T>>);

impl<T: Default> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self(loom::lazy_static::Lazy { init: Arc::default, _p: PhantomData })
    }

    pub(crate) fn get(&'static self) -> Arc<T> {
        Arc::clone(self.0.get())
    }

    pub(crate) fn is(&self, _value: &Arc<T>) -> bool {
        true
    }
}
