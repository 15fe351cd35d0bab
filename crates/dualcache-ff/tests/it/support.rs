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

/// Runs a future on this thread, with no runtime.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);

    impl std::task::Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::park(),
        }
    }
}

/// A future that is ready at its second poll.
pub(crate) fn yield_once() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |cx| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

/// A number that a test shares with its callbacks.
#[derive(Clone, Default)]
pub(crate) struct Counter(Arc<AtomicU64>);

impl Counter {
    /// Returns the new number.
    pub(crate) fn increment(&self) -> u64 {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub(crate) fn set(&self, number: u64) {
        self.0.store(number, SeqCst);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(SeqCst)
    }
}
