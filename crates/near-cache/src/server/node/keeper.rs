//! The task that keeps a node's link: it sends heartbeats, and replaces the link when need be.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::select;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::context::Context;
use super::handover::Handover;
use super::link::Link;
use super::overseer::Overseer;
use super::writer::{self, IDLE_BUFFER_TIME, idle_after};
use crate::Error;
use crate::server::task::Backoff;
use crate::server::wire::Endpoint;

/// Between heartbeats that callers ask for.
const LEAST_HEARTBEAT_GAP: Duration = Duration::from_millis(25);
/// A heartbeat that is less late than this says more about the scheduler than about the link.
const LEAST_OVERDUE: Duration = Duration::from_millis(200);
const LONGEST_IDLE_BUFFER_TIME: Duration = Duration::from_secs(300);

/// The result of the last attempt to connect, or `None` while the first since a loss is under way.
pub(super) type Attempt = Option<Result<Arc<Link>, Error>>;

pub(super) struct Keeper {
    pub(super) context: Arc<Context>,
    /// Where the server may be. Only one that is neither in a cluster nor under Sentinel has several.
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) overseer: Arc<dyn Overseer>,
    pub(super) attempts: watch::Sender<Attempt>,
}

impl Keeper {
    pub(super) async fn run(mut self, mut first: Option<Arc<Link>>) {
        let mut backoff = Backoff::new();
        let mut has_been_up = false;
        let mut has_warned = false;
        loop {
            let attempt = match first.take() {
                Some(link) => Ok(link),
                None => self.open_any().await,
            };
            self.attempts.send_replace(Some(attempt.clone()));
            match attempt {
                Ok(link) => {
                    if has_been_up {
                        self.context.notices.reconnected();
                        log::info!("connected to {} again", link.endpoint());
                    }
                    has_been_up = true;
                    has_warned = false;
                    backoff.reset();
                    self.keep(link).await;
                }
                Err(error) if !has_warned => {
                    has_warned = true;
                    log::warn!(
                        "cannot connect to {}, and will go on trying: {error}",
                        self.first()
                    );
                }
                Err(error) => log::debug!("cannot connect to {}: {error}", self.first()),
            }
            self.overseer.unreachable();
            backoff.wait().await;
        }
    }

    fn first(&self) -> &Endpoint {
        &self.endpoints[0]
    }

    /// Tries each endpoint once. The one that works comes first from then on.
    async fn open_any(&mut self) -> Result<Arc<Link>, Error> {
        let mut attempt = self.open().await;
        for _ in 1..self.endpoints.len() {
            if attempt.is_err() {
                self.endpoints.rotate_left(1);
                attempt = self.open().await;
            }
        }
        attempt
    }

    async fn open(&self) -> Result<Arc<Link>, Error> {
        let (link, heartbeat) = Link::open(&self.context, self.first()).await?;
        self.overseer.admit(&link, heartbeat)?;
        Ok(link)
    }

    async fn open_persistently(&self) -> Arc<Link> {
        let mut backoff = Backoff::new();
        loop {
            if let Ok(link) = self.open().await {
                return link;
            }
            backoff.wait().await;
        }
    }

    /// Keeps `link`, and those that supersede it, until one is lost.
    async fn keep(&self, mut link: Arc<Link>) {
        let mut handovers = JoinSet::new();
        let mut idle_time = IDLE_BUFFER_TIME;
        let error = loop {
            // Without the server's identity, freeing the buffers would cost every value.
            let can_hand_over = link.reader.run_id.is_some();
            let next = select! {
                biased;
                () = link.trust.closed() => Err(link.lost()),
                next = self.beat_until_silent(&link) => next,
                Err(error) = writer::keep(&self.context, &link) => Err(error),
                next = self.trimmed(&link, idle_time), if can_hand_over => {
                    // Where large values keep coming, the buffers are in use and should stay.
                    idle_time = LONGEST_IDLE_BUFFER_TIME.min(idle_time * 2);
                    Ok(next)
                }
            };
            let new = match next {
                Ok(new) => new,
                Err(error) => break error,
            };
            // Before the handover begins, so that no later read is tracked on the old link.
            self.attempts.send_replace(Some(Ok(Arc::clone(&new))));
            let old = std::mem::replace(&mut link, Arc::clone(&new));
            _ = old.superseded.set(());
            let context = Arc::clone(&self.context);
            let overseer = Arc::clone(&self.overseer);
            while handovers.try_join_next().is_some() {}
            handovers.spawn(Handover { context, overseer, old, new }.run());
        };
        link.trust.close();
        // A server that went silent is known to be down. One that hung up may be back at once.
        let timed_out = Error::Timeout(self.context.settings.timeout);
        self.attempts.send_replace(link.silent.load(Relaxed).then_some(Err(timed_out)));
        log::warn!("lost the link to {}, and dropped its values: {error}", link.endpoint());
    }

    /// A link to replace one whose buffers a large value has grown.
    async fn trimmed(&self, link: &Link, idle_time: Duration) -> Arc<Link> {
        idle_after(&link.signals.large_read, idle_time).await;
        self.open_persistently().await
    }

    /// Returns a new link if one comes up while a heartbeat is overdue, which shows that the fault
    /// lies with the connection and not with the server.
    async fn beat_until_silent(&self, link: &Link) -> Result<Arc<Link>, Error> {
        let settings = &self.context.settings;
        let period = settings.heartbeat_period();
        let overdue = (settings.max_staleness - period).min(settings.timeout / 2);
        let mut last = Instant::now();
        loop {
            let wanted = async {
                link.signals.heartbeat_wanted.notified().await;
                sleep_until(last + LEAST_HEARTBEAT_GAP).await;
            };
            let read_is_slow = select! {
                () = sleep_until(last + period) => false,
                () = wanted => false,
                () = link.signals.slow_read.notified() => true,
            };
            last = Instant::now();
            let successor = async {
                if !read_is_slow {
                    let slow_read = link.signals.slow_read.notified();
                    _ = timeout(overdue.max(LEAST_OVERDUE), slow_read).await;
                }
                link.silent.store(true, Relaxed);
                self.overseer.unreachable();
                self.open_persistently().await
            };
            let heartbeat = select! {
                biased;
                heartbeat = link.beat() => heartbeat?,
                () = sleep(settings.patience()) => {
                    link.silent.store(true, Relaxed);
                    return Err(Error::Timeout(settings.patience()));
                }
                next = successor => {
                    self.context.notices.reconnected();
                    log::warn!("replaced the link to {}, which went silent", link.endpoint());
                    return Ok(next);
                }
            };
            link.silent.store(false, Relaxed);
            self.overseer.admit(link, heartbeat)?;
        }
    }
}
