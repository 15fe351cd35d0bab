//! Runs a future on the calling thread, so that blocking and async calls share their code.

use core::pin::Pin;
use core::task::{Context, Poll, Waker};

#[inline]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = core::pin::pin!(future);
    // Most never wait, and need no waker.
    match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => sleep_on(future),
    }
}

#[cold]
fn sleep_on<T>(mut future: Pin<&mut dyn Future<Output = T>>) -> T {
    let (waker, mut pause) = sleeper();
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => pause(),
        }
    }
}

#[cfg(feature = "std")]
fn sleeper() -> (Waker, impl FnMut()) {
    use alloc::sync::Arc;

    use super::thread;

    struct Unpark(thread::Thread);

    impl alloc::task::Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    (Arc::new(Unpark(thread::current())).into(), thread::park)
}

#[cfg(not(feature = "std"))]
fn sleeper() -> (Waker, impl FnMut()) {
    let mut backoff = super::Backoff::default();
    (Waker::noop().clone(), move || backoff.snooze())
}
