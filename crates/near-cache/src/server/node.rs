//! Keeps a link to one server: sends its heartbeats, and replaces it when it is lost.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select;
use tokio::runtime::Handle;
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until, timeout};

use super::endpoint::Endpoint;
use super::link::Link;
use super::settings::{Notices, Settings};
use super::slots::SlotNumbers;
use super::trust::Trust;
use crate::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const BEATS_PER_LEASE: u32 = 3;

/// What the nodes of one cache share.
pub(super) struct Context {
    pub(super) settings: Settings,
    pub(super) notices: Arc<dyn Notices>,
    pub(super) slot_numbers: Arc<SlotNumbers>,
    /// Rung at any sign that a cluster has changed.
    pub(super) doubt: Notify,
    /// The runtime that connected. A caller's may be another, and end sooner.
    pub(super) runtime: Handle,
}

/// A task that ends when this is dropped.
pub(super) struct Background(AbortHandle);

impl Context {
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> Background {
        Background(self.runtime.spawn(task).abort_handle())
    }

    pub(super) async fn open(&self, endpoint: &Endpoint) -> Result<Link, Error> {
        let trust = Trust::new(Arc::clone(&self.notices), Arc::clone(&self.slot_numbers));
        Link::open(endpoint, &self.settings, trust).await
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// The result of the last attempt to connect, or `None` while the first since a loss is under way.
type Attempt = Option<Result<Arc<Link>, Error>>;

pub(super) struct Node {
    attempt: watch::Receiver<Attempt>,
    _keeper: Background,
}

impl Node {
    pub(super) fn start(context: &Arc<Context>, endpoint: Endpoint, first: Option<Link>) -> Self {
        let first = first.map(Arc::new);
        let (sender, attempt) = watch::channel(first.clone().map(Ok));
        Self { attempt, _keeper: context.spawn(keep(Arc::clone(context), endpoint, first, sender)) }
    }

    pub(super) fn link_now(&self) -> Option<Arc<Link>> {
        live(&self.attempt.borrow())
    }

    /// The link. If there is none, this waits for the next attempt to connect.
    pub(super) async fn link(&self) -> Result<Arc<Link>, Error> {
        let mut attempts = self.attempt.clone();
        let mut waited = false;
        loop {
            {
                let attempt = attempts.borrow_and_update();
                match (live(&attempt), &*attempt) {
                    (Some(link), _) => return Ok(link),
                    (_, Some(Err(error))) if waited => return Err(error.clone()),
                    _ => waited = true,
                }
            }
            let stopped = |_| Error::Connection("the runtime that made it has shut down".into());
            attempts.changed().await.map_err(stopped)?;
        }
    }

    /// Why the last attempt to connect failed, if it did.
    pub(super) fn failure(&self) -> Option<Error> {
        self.attempt.borrow().as_ref()?.as_ref().err().cloned()
    }
}

fn live(attempt: &Attempt) -> Option<Arc<Link>> {
    attempt.as_ref()?.as_ref().ok().filter(|link| !link.trust.is_closed()).cloned()
}

async fn keep(
    context: Arc<Context>,
    endpoint: Endpoint,
    mut first: Option<Arc<Link>>,
    attempts: watch::Sender<Attempt>,
) {
    let (mut pause, mut was_up) = (FIRST_PAUSE, false);
    loop {
        let began = Instant::now();
        let attempt = match first.take() {
            Some(link) => Ok(link),
            None => context.open(&endpoint).await.map(Arc::new),
        };
        if attempt.is_ok() && was_up {
            context.notices.reconnected();
        }
        attempts.send_replace(Some(attempt.clone()));
        if let Ok(link) = attempt {
            (pause, was_up) = (FIRST_PAUSE, true);
            select(pin!(link.trust.closed()), pin!(beat_until_lost(&context, &link))).await;
            link.trust.close();
            attempts.send_replace(None);
        }
        context.doubt.notify_one();
        // Counted from the attempt's start, so that a link that had lasted is replaced at once, and
        // jittered, so that the clients of a restarted server do not all come back together.
        let next = began + pause.mul_f32(0.5 + fastrand::f32() / 2.0);
        if next > Instant::now() {
            sleep_until(next).await;
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

async fn beat_until_lost(context: &Context, link: &Link) {
    let settings = &context.settings;
    let period = settings.max_staleness / BEATS_PER_LEASE;
    // Values stop being served when the lease runs out. The link is given up later if need be, so
    // that one slow reply, which a caller is still willing to wait for, does not cost the connection.
    let patience = settings.timeout.max(settings.max_staleness);
    let mut next = Instant::now() + period;
    loop {
        sleep_until(next).await;
        next = Instant::now() + period;
        match timeout(patience, link.beat(settings)).await {
            Ok(Ok(false)) => {}
            Ok(Ok(true)) => context.doubt.notify_one(),
            Ok(Err(_)) | Err(_) => return,
        }
    }
}
