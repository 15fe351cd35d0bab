//! One server, whose link a background task keeps.
//!
//! From the top: this module, `keeper`, then `handover` and `writer`, `link`, and what it holds.

mod context;
mod fence;
mod handover;
mod keeper;
mod link;
mod overseer;
mod report;
mod trust;
mod writer;

use std::pin::pin;
use std::sync::Arc;

use redis::Pipeline;
use tokio::select;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

pub(super) use self::context::Context;
use self::keeper::{Attempt, Keeper};
pub(super) use self::link::{Heartbeat, Link, Replies, cluster_down};
pub(super) use self::overseer::Overseer;
#[cfg(test)]
pub(super) use self::report::Member;
pub(super) use self::report::Report;
use super::task::Task;
use super::wire::Endpoint;
use crate::Error;

pub(super) struct Node {
    attempt: watch::Receiver<Attempt>,
    keeper: Task,
}

impl Node {
    /// `first` is a link to the first of `endpoints`, if there is one already.
    pub(super) fn start(
        context: &Arc<Context>,
        endpoints: Vec<Endpoint>,
        overseer: Arc<dyn Overseer>,
        first: Option<Arc<Link>>,
    ) -> Arc<Self> {
        let (attempts, attempt) = watch::channel(first.clone().map(Ok));
        let keeper = Keeper { context: Arc::clone(context), endpoints, overseer, attempts };
        Arc::new(Self { attempt, keeper: context.spawn(keeper.run(first)) })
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
            attempts.changed().await.map_err(|_| runtime_gone())?;
        }
    }

    /// Waits for the end of the first attempt, with its connection for writes.
    pub(super) async fn started(&self) -> Result<(), Error> {
        let mut attempts = self.attempt.clone();
        let attempt = attempts.wait_for(Option::is_some).await.map(|attempt| attempt.clone());
        if let Some(link) = attempt.map_err(|_| runtime_gone())?.transpose()? {
            // A link that is lost so soon is replaced like any other.
            _ = link.writer().await;
        }
        Ok(())
    }

    /// Why the last attempt to connect failed, if it did.
    pub(super) fn failure(&self) -> Option<Error> {
        self.attempt.borrow().as_ref()?.as_ref().err().cloned()
    }

    /// Why a request would be in vain, if that is known.
    pub(super) fn outage(&self) -> Option<Error> {
        match self.link_now() {
            Some(link) => link.outage(),
            None => self.failure(),
        }
    }

    /// Asks for a heartbeat before it is due.
    pub(super) fn hurry_heartbeat(&self) {
        if let Some(link) = self.link_now() {
            link.signals.heartbeat_wanted.notify_one();
        }
    }

    /// Drops its values and ends its reads, though callers may still hold it.
    pub(super) fn stop(&self) {
        self.keeper.abort();
        if let Some(link) = self.link_now() {
            link.trust.close();
        }
    }

    /// Reads through `link`. With no answer by `overdue` the link is suspected, and if another then
    /// supersedes it, the read is sent there too: the first may only be slow with a large value.
    pub(super) async fn read(
        &self,
        link: &Link,
        pipeline: &Pipeline,
        overdue: Instant,
        deadline: Instant,
    ) -> Option<Result<Replies, Error>> {
        let mut first = pin!(link.read(pipeline));
        let soon = async {
            select! {
                biased;
                replies = &mut first => Some(replies),
                _ = link.superseded.wait() => None,
            }
        };
        match timeout_at(overdue.min(deadline), soon).await {
            Ok(Some(replies)) => return Some(replies),
            Ok(None) => {}
            Err(_) => link.signals.slow_read.notify_one(),
        }
        let second = Box::pin(async {
            link.superseded.wait().await;
            self.link().await?.read(pipeline).await
        });
        let either = async {
            select! {
                biased;
                replies = first => replies,
                Ok(replies) = second => Ok(replies),
            }
        };
        timeout_at(deadline, either).await.ok()
    }
}

fn live(attempt: &Attempt) -> Option<Arc<Link>> {
    attempt.as_ref()?.as_ref().ok().filter(|link| !link.trust.is_closed()).cloned()
}

pub(super) fn runtime_gone() -> Error {
    Error::Connection("the runtime that made it has shut down".into())
}
