//! The server's side: sends each request, and repeats it where that is safe, within one deadline.
//!
//! From the top: this module, `node`, `link`, `trust`, and the plain data below them.

mod endpoint;
mod link;
mod node;
mod refusal;
mod request;
mod settings;
mod trust;

use std::sync::Arc;
use std::time::Duration;

use redis::Pipeline;
use smallvec::SmallVec;
use tokio::time::{Instant, sleep_until, timeout_at};

pub(crate) use self::endpoint::Endpoint;
#[cfg(feature = "tls")]
pub(crate) use self::endpoint::Pem;
use self::link::Link;
use self::node::Node;
use self::request::{Ping, Read, Request, Verdict};
pub(crate) use self::request::{Reading, Write};
pub(crate) use self::settings::{Notices, Settings, Tracking};
use crate::Error;
use crate::clock::Moment;
use crate::error::key_name;

/// The pause before a request is sent again.
const RETRY_PAUSE: Duration = Duration::from_millis(25);
/// A read that breaks its connection each time, as an oversized reply does, is not repeated for ever.
const MOST_LOSSES: u8 = 2;

/// One item for each key of a request, which allocates nothing for the usual single key.
pub(crate) type PerKey<T> = SmallVec<[T; 1]>;

pub(crate) struct Server {
    settings: Arc<Settings>,
    node: Node,
}

/// One key's way through a request.
struct Errand<'k, A> {
    key: &'k [u8],
    /// The answer, or the reason why there is none so far.
    result: Result<A, Error>,
    done: bool,
    losses: u8,
}

impl<A> Errand<'_, A> {
    fn finish(&mut self, result: Result<A, Error>) {
        (self.result, self.done) = (result, true);
    }
}

impl Server {
    pub(crate) async fn connect(
        settings: Settings,
        notices: Arc<dyn Notices>,
    ) -> Result<Self, Error> {
        let settings = Arc::new(settings);
        let node = Node::connect(Arc::clone(&settings), notices).await?;
        Ok(Self { settings, node })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) async fn read(
        &self,
        keys: &[&[u8]],
        deadline: Instant,
    ) -> PerKey<Result<Reading, Error>> {
        self.run(Read, keys, deadline).await
    }

    pub(crate) async fn write(
        &self,
        key: &[u8],
        write: Write<'_>,
        deadline: Instant,
    ) -> Result<bool, Error> {
        self.run(write, &[key], deadline).await.remove(0)
    }

    /// Returns once the notices of all the changes that replies have shown are in.
    ///
    /// Ordinary notices come before such a reply. Broadcasts are sent at the end of the server's
    /// turn, just after it, and take one more round trip.
    pub(crate) async fn await_notices(&self, deadline: Instant) {
        if self.settings.tracking.is_broadcast() {
            Box::pin(self.run(Ping, &[&[]], deadline)).await;
        }
    }

    async fn run<R: Request>(
        &self,
        request: R,
        keys: &[&[u8]],
        deadline: Instant,
    ) -> PerKey<Result<R::Answer, Error>> {
        let errand = |&key| Errand { key, result: Err(self.timed_out()), done: false, losses: 0 };
        let mut errands: PerKey<_> = keys.iter().map(errand).collect();
        loop {
            let open = errands.iter_mut().filter(|errand| !errand.done).collect();
            self.round_trip(request, open, deadline).await;
            if errands.iter().all(|errand| errand.done) {
                break;
            }
            sleep_until(deadline.min(Instant::now() + RETRY_PAUSE)).await;
            if Instant::now() >= deadline {
                break;
            }
        }
        errands.into_iter().map(|errand| errand.result).collect()
    }

    async fn round_trip<R: Request>(
        &self,
        request: R,
        mut errands: PerKey<&mut Errand<'_, R::Answer>>,
        deadline: Instant,
    ) {
        let link = match self.node.link_now() {
            Some(link) => Ok(link),
            None => Box::pin(self.wait_for_link(deadline)).await,
        };
        let link = match link {
            Ok(link) => link,
            Err(error) => return errands.iter_mut().for_each(|e| e.finish(Err(error.clone()))),
        };
        let mut pipeline = Pipeline::with_capacity(2 * errands.len());
        for command in errands.iter().flat_map(|errand| request.commands(errand.key)) {
            pipeline.add_command(command);
        }
        // Taken before sending, so that whatever ends the lease meanwhile also disowns the reply.
        let lease = link.trust.lease();
        let sent = Moment::now();
        let replies = timeout_at(deadline, link.send(&pipeline)).await;
        let mut replies = match replies.unwrap_or_else(|_| Err(self.timed_out())) {
            Ok(replies) => replies.into_iter(),
            Err(error) => return errands.iter_mut().for_each(|errand| lose::<R>(errand, &error)),
        };
        for errand in errands {
            let key = errand.key;
            let lease = lease.as_ref().filter(|_| self.settings.tracking.covers(key)).cloned();
            match request.answer(&mut replies, sent, lease).map_err(|why| why.verdict(key)) {
                Ok(answer) => errand.finish(Ok(answer)),
                Err(Verdict::Later(error)) => errand.result = Err(error),
                Err(Verdict::Failed(error)) => {
                    if matches!(error, Error::ClusterUnsupported(_)) {
                        // Other keys may have moved too, and no notice would say so.
                        link.trust.close();
                    }
                    errand.finish(Err(error));
                }
            }
        }
    }

    async fn wait_for_link(&self, deadline: Instant) -> Result<Arc<Link>, Error> {
        let link = timeout_at(deadline, self.node.link()).await;
        link.unwrap_or_else(|_| Err(self.node.failure().unwrap_or_else(|| self.timed_out())))
    }

    fn timed_out(&self) -> Error {
        Error::Timeout(self.settings.timeout)
    }
}

/// The request was sent, and no reply came.
fn lose<R: Request>(errand: &mut Errand<'_, R::Answer>, error: &Error) {
    if R::REPEATABLE {
        errand.result = Err(error.clone());
        errand.losses += 1;
        errand.done = errand.losses > MOST_LOSSES;
    } else {
        let cause = Box::new(error.clone());
        errand.finish(Err(Error::Unconfirmed { key: key_name(errand.key), cause }));
    }
}
