//! Background tasks, and the pauses between their attempts.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// A task that ends when this is dropped.
pub(super) struct Task(AbortHandle);

impl Task {
    pub(super) fn spawn(runtime: &Handle, work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(runtime.spawn(work).abort_handle())
    }

    pub(super) fn abort(&self) {
        self.0.abort();
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.abort();
    }
}

/// Spaces out attempts to connect.
pub(super) struct Backoff {
    pause: Duration,
    attempt_began: Instant,
}

impl Backoff {
    pub(super) fn new() -> Self {
        Self { pause: FIRST_PAUSE, attempt_began: Instant::now() }
    }

    pub(super) fn reset(&mut self) {
        self.pause = FIRST_PAUSE;
    }

    /// Counted from the last attempt's start, so that a link that had lasted is replaced at once,
    /// and jittered, so that the clients of a restarted server do not all come back together.
    pub(super) async fn wait(&mut self) {
        let next = self.attempt_began + self.pause.mul_f32(0.5 + fastrand::f32() / 2.0);
        if next > Instant::now() {
            sleep_until(next).await;
        }
        self.pause = LONGEST_PAUSE.min(self.pause * 2);
        self.attempt_began = Instant::now();
    }
}
