//! Keeps a link to the server: sends its heartbeats, and replaces it when it is lost.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until, timeout};

use super::link::Link;
use super::settings::{Notices, Settings};
use crate::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const BEATS_PER_LEASE: u32 = 3;

/// The result of the last attempt to connect, or `None` while the first since a loss is under way.
type Attempt = Option<Result<Arc<Link>, Error>>;

pub(super) struct Node {
    attempt: watch::Receiver<Attempt>,
    keeper: AbortHandle,
}

impl Node {
    /// The link is kept on the runtime that calls this. A later caller's may end sooner.
    pub(super) async fn connect(
        settings: Arc<Settings>,
        notices: Arc<dyn Notices>,
    ) -> Result<Self, Error> {
        let first = Arc::new(Link::open(&settings, &notices).await?);
        let (sender, attempt) = watch::channel(Some(Ok(Arc::clone(&first))));
        let keeper = tokio::spawn(keep(settings, notices, first, sender)).abort_handle();
        Ok(Self { attempt, keeper })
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

impl Drop for Node {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}

fn live(attempt: &Attempt) -> Option<Arc<Link>> {
    attempt.as_ref()?.as_ref().ok().filter(|link| !link.trust.is_closed()).cloned()
}

async fn keep(
    settings: Arc<Settings>,
    notices: Arc<dyn Notices>,
    first: Arc<Link>,
    attempts: watch::Sender<Attempt>,
) {
    let (mut first, mut pause) = (Some(first), FIRST_PAUSE);
    loop {
        let began = Instant::now();
        let attempt = match first.take() {
            Some(link) => Ok(link),
            None => {
                let opened = Link::open(&settings, &notices).await;
                opened.map(Arc::new).inspect(|_| notices.reconnected())
            }
        };
        attempts.send_replace(Some(attempt.clone()));
        if let Ok(link) = attempt {
            pause = FIRST_PAUSE;
            select(pin!(link.trust.closed()), pin!(beat_until_lost(&settings, &link))).await;
            link.trust.close();
            attempts.send_replace(None);
        }
        // Counted from the attempt's start, so that a link that had lasted is replaced at once, and
        // jittered, so that the clients of a restarted server do not all come back together.
        let next = began + pause.mul_f32(0.5 + fastrand::f32() / 2.0);
        if next > Instant::now() {
            sleep_until(next).await;
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

async fn beat_until_lost(settings: &Settings, link: &Link) {
    let period = settings.max_staleness / BEATS_PER_LEASE;
    // Values stop being served when the lease runs out. The link is given up later if need be, so
    // that one slow reply, which a caller is still willing to wait for, does not cost the connection.
    let patience = settings.timeout.max(settings.max_staleness);
    let mut next = Instant::now() + period;
    loop {
        sleep_until(next).await;
        next = Instant::now() + period;
        if !matches!(timeout(patience, link.beat(settings)).await, Ok(Ok(()))) {
            return;
        }
    }
}
