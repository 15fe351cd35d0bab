use std::future::poll_fn;
use std::hash::{BuildHasherDefault, Hasher};
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dualcache_ff::{Builder, Cause, DualCacheFF};

pub(crate) fn builder<K, V>(capacity: usize) -> Builder<K, V> {
    DualCacheFF::builder().capacity(capacity)
}

/// A cache whose daemon never runs.
pub(crate) fn unpolled<K, V, S>(builder: Builder<K, V, S>) -> DualCacheFF<K, V, S> {
    builder.build_headless().unwrap().0
}

pub(crate) type Cache = DualCacheFF<u64, u64>;

pub(crate) fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// A future that is ready with `value` once `open` is set.
pub(crate) fn gated<T: Copy>(open: &AtomicBool, value: T) -> impl Future<Output = T> {
    poll_fn(move |_| if open.load(SeqCst) { Poll::Ready(value) } else { Poll::Pending })
}

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// Waits for another thread. The test's watchdog ends a wait that is in vain.
pub(crate) fn until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        std::thread::sleep(Duration::from_micros(200));
    }
}

/// Runs `body` while another thread is inside the closure that `call` is given to pause in.
pub(crate) fn while_paused<R>(call: impl FnOnce(&dyn Fn()) + Send, body: impl FnOnce() -> R) -> R {
    let (entered, has_entered) = std::sync::mpsc::channel();
    let (stay, leave) = std::sync::mpsc::channel::<()>();
    test_support::watchdog(|| {
        std::thread::scope(|scope| {
            scope.spawn(move || call(&|| _ = (entered.send(()), leave.recv())));
            has_entered.recv().unwrap();
            let _stay = stay;
            body()
        })
    })
}

/// A handle for callbacks, which the test takes back to break the cycle.
pub(crate) type Shared<K, V> = Arc<Mutex<Option<DualCacheFF<K, V>>>>;

pub(crate) fn handle<K, V>(shared: &Shared<K, V>) -> Option<DualCacheFF<K, V>> {
    shared.lock().unwrap().clone()
}

#[derive(Clone, Default)]
pub(crate) struct TestClock(Arc<AtomicU64>);

impl TestClock {
    pub(crate) fn advance(&self, by: Duration) {
        self.0.fetch_add(by.as_nanos() as u64, SeqCst);
    }

    pub(crate) fn reader(&self) -> impl Fn() -> Duration + use<> {
        let nanos = self.0.clone();
        move || Duration::from_nanos(nanos.load(SeqCst))
    }
}

/// What a listener has been told.
#[derive(Clone, Default)]
pub(crate) struct Departures(Arc<Mutex<Vec<(u64, u64, Cause)>>>);

impl Departures {
    pub(crate) fn listener(&self) -> impl Fn(&u64, &u64, Cause) + use<> {
        let list = self.0.clone();
        move |&key, &value, cause| list.lock().unwrap().push((key, value, cause))
    }

    /// In order of value.
    pub(crate) fn take(&self) -> Vec<(u64, u64, Cause)> {
        let mut list = std::mem::take(&mut *self.0.lock().unwrap());
        list.sort_by_key(|&(_, value, _)| value);
        list
    }
}

#[derive(Default)]
pub(crate) struct OneHash;

pub(crate) type Colliding = BuildHasherDefault<OneHash>;

impl Hasher for OneHash {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        42
    }
}

/// Runs `body` while another thread is inside a read of `key`, which must be present.
pub(crate) fn with_stalled_reader<V: Send + Sync, R>(
    cache: &DualCacheFF<u64, V>,
    key: u64,
    body: impl FnOnce() -> R,
) -> R {
    while_paused(|pause| cache.read(&key, |_| pause()).unwrap(), body)
}
