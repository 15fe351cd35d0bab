//! The server's side: sends each request to the node that has its key, within one deadline.
//!
//! From the top: this module, `cluster`, `node`, `link`, `trust`, and the plain data below them.

mod cluster;
mod endpoint;
mod link;
mod node;
mod refusal;
mod request;
mod settings;
mod slots;
mod trust;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use redis::Pipeline;
use smallvec::SmallVec;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use self::cluster::Cluster;
pub(crate) use self::endpoint::Endpoint;
#[cfg(feature = "tls")]
pub(crate) use self::endpoint::Pem;
use self::link::Link;
use self::node::{Background, Context, Node};
use self::request::{Ping, Read, Request, Verdict, pack};
pub(crate) use self::request::{Reading, Write};
pub(crate) use self::settings::{Notices, Settings, Tracking};
use crate::Error;
use crate::clock::Moment;
use crate::error::key_name;

/// The pause before a try that does not follow a first or second redirection.
const RETRY_PAUSE: Duration = Duration::from_millis(25);
/// How long to wait for one node of a cluster to connect, before looking at the routes again.
const REROUTE_AFTER: Duration = Duration::from_millis(100);
/// A read that breaks its connection each time, as an oversized reply does, is not repeated for ever.
const MOST_LOSSES: u8 = 2;

/// One item for each key of a request, which allocates nothing for the usual single key.
pub(crate) type PerKey<T> = SmallVec<[T; 1]>;

pub(crate) struct Server {
    context: Arc<Context>,
    topology: Topology,
}

enum Topology {
    Single(Arc<Node>),
    Cluster { cluster: Arc<Cluster>, _survey: Background },
}

/// One key's way through a request.
struct Errand<'k, A> {
    key: &'k [u8],
    /// The answer, or the reason why there is none so far.
    result: Option<Result<A, Error>>,
    done: bool,
    /// Where the last reply pointed.
    redirect: Option<Arc<Node>>,
    asking: bool,
    losses: u8,
}

impl<A> Errand<'_, A> {
    fn finish(&mut self, result: Result<A, Error>) {
        (self.result, self.done) = (Some(result), true);
    }

    fn postpone(&mut self, error: Error) {
        (self.result, self.asking) = (Some(Err(error)), false);
    }
}

impl Server {
    pub(crate) async fn connect(
        settings: Settings,
        notices: Arc<dyn Notices>,
    ) -> Result<Self, Error> {
        let (endpoint, limit) = (settings.endpoint.clone(), settings.connect_timeout);
        let context = Context {
            settings,
            notices,
            slot_numbers: Arc::default(),
            doubt: Notify::new(),
            runtime: Handle::current(),
        };
        let context = Arc::new(context);
        let link = context.open(&endpoint).await?;
        let topology = if link.clustered {
            let shards =
                timeout(limit, link.shards()).await.map_err(|_| Error::Timeout(limit))??;
            let cluster = Arc::new(Cluster::new(&context, shards));
            Topology::Cluster { _survey: context.spawn(Arc::clone(&cluster).survey()), cluster }
        } else {
            Topology::Single(Arc::new(Node::start(&context, endpoint, Some(link))))
        };
        Ok(Self { context, topology })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.context.settings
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

    /// Returns once the notices of all the changes that replies for `keys` have shown are in.
    ///
    /// Ordinary notices come before such a reply. Broadcasts are sent at the end of the server's
    /// turn, just after it, and take one more round trip.
    pub(crate) async fn await_notices(&self, keys: &[&[u8]], deadline: Instant) {
        if !keys.is_empty() && self.settings().tracking.is_broadcast() {
            Box::pin(self.run(Ping, keys, deadline)).await;
        }
    }

    async fn run<R: Request>(
        &self,
        request: R,
        keys: &[&[u8]],
        deadline: Instant,
    ) -> PerKey<Result<R::Answer, Error>> {
        let errand = |&key| Errand {
            key,
            result: None,
            done: false,
            redirect: None,
            asking: false,
            losses: 0,
        };
        let mut errands: PerKey<_> = keys.iter().map(errand).collect();
        for round in 0.. {
            let open = errands.iter_mut().filter(|errand| !errand.done);
            match &self.topology {
                Topology::Single(node) => self.visit(node, request, open.collect(), deadline).await,
                Topology::Cluster { cluster, .. } => {
                    let visits =
                        self.by_node(cluster, open).into_iter().map(async |(node, batch)| {
                            self.visit(&node, request, batch, deadline).await;
                        });
                    join_all(visits).await;
                }
            }
            if errands.iter().all(|errand| errand.done) {
                break;
            }
            if round >= 2 || errands.iter().all(|errand| errand.redirect.is_none()) {
                sleep_until(deadline.min(Instant::now() + RETRY_PAUSE)).await;
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        errands.into_iter().map(|errand| errand.result.unwrap_or(Err(self.timed_out()))).collect()
    }

    fn by_node<'e, 'k, A>(
        &self,
        cluster: &Cluster,
        errands: impl Iterator<Item = &'e mut Errand<'k, A>>,
    ) -> Vec<(Arc<Node>, PerKey<&'e mut Errand<'k, A>>)> {
        let mut batches: Vec<(Arc<Node>, PerKey<_>)> = Vec::new();
        for errand in errands {
            let Some(node) = errand.redirect.take().or_else(|| cluster.route(errand.key)) else {
                errand.postpone(Error::Server("CLUSTERDOWN no node serves the key's slot".into()));
                self.context.doubt.notify_one();
                continue;
            };
            match batches.iter_mut().find(|(other, _)| Arc::ptr_eq(other, &node)) {
                Some((_, batch)) => batch.push(errand),
                None => batches.push((node, PerKey::from_buf([errand]))),
            }
        }
        batches
    }

    /// One round trip to `node` for all of `errands`.
    async fn visit<R: Request>(
        &self,
        node: &Arc<Node>,
        request: R,
        mut errands: PerKey<&mut Errand<'_, R::Answer>>,
        deadline: Instant,
    ) {
        let link = match node.link_now() {
            Some(link) => link,
            None => match Box::pin(self.wait_for_link(node, deadline)).await {
                Ok(link) => link,
                Err(error) => return self.unreachable(errands, error),
            },
        };
        let mut pipeline = Pipeline::with_capacity(2 * errands.len());
        // Taken before sending, so that whatever ends a lease meanwhile also disowns the reply.
        let leases: PerKey<_> = (errands.iter())
            .map(|errand| {
                pack(&mut pipeline, request, errand.key, errand.asking);
                let covered = self.settings().tracking.covers(errand.key);
                link.trust.lease_for(errand.key).filter(|_| covered)
            })
            .collect();
        let sent = Moment::now();
        let replies = timeout_at(deadline, link.send(&pipeline)).await;
        let mut replies = match replies.unwrap_or_else(|_| Err(self.timed_out())) {
            Ok(replies) => replies.into_iter(),
            Err(error) => return errands.iter_mut().for_each(|errand| lose::<R>(errand, &error)),
        };
        for (errand, lease) in errands.into_iter().zip(leases) {
            let skipped = usize::from(errand.asking);
            let mut own = std::iter::from_fn(|| replies.nth(skipped));
            match request.answer(&mut own, sent, lease) {
                Ok(answer) => errand.finish(Ok(answer)),
                Err(rejection) => {
                    self.follow(rejection.verdict(errand.key, &link.endpoint), &link, errand);
                }
            }
        }
    }

    async fn wait_for_link(&self, node: &Node, deadline: Instant) -> Result<Arc<Link>, Error> {
        let deadline = match self.topology {
            Topology::Single(_) => deadline,
            Topology::Cluster { .. } => deadline.min(Instant::now() + REROUTE_AFTER),
        };
        let link = timeout_at(deadline, node.link()).await;
        link.unwrap_or_else(|_| Err(node.failure().unwrap_or_else(|| self.timed_out())))
    }

    /// Nothing was sent. In a cluster, another node may yet take the keys over.
    fn unreachable<A>(&self, errands: PerKey<&mut Errand<'_, A>>, error: Error) {
        let passing = matches!(error, Error::Connection(_) | Error::Timeout(_) | Error::Server(_));
        let hopeful = passing && matches!(self.topology, Topology::Cluster { .. });
        self.context.doubt.notify_one();
        for errand in errands {
            errand.postpone(error.clone());
            errand.done = !hopeful;
        }
    }

    fn follow<A>(&self, verdict: Verdict, from: &Link, errand: &mut Errand<'_, A>) {
        let (address, asking) = match verdict {
            Verdict::Moved(address) => (address, false),
            Verdict::Ask(address) => (address, true),
            Verdict::Later(error) => return errand.postpone(error),
            Verdict::Failed(error) => return errand.finish(Err(error)),
        };
        let Topology::Cluster { cluster, .. } = &self.topology else {
            let why = "it has become a cluster since this cache connected";
            return errand.finish(Err(Error::Server(why.into())));
        };
        from.trust.disown(errand.key);
        if !asking {
            self.context.doubt.notify_one();
        }
        (errand.redirect, errand.asking) = (Some(cluster.node_at(address)), asking);
    }

    fn timed_out(&self) -> Error {
        Error::Timeout(self.settings().timeout)
    }
}

/// The request was sent, and no reply came.
fn lose<R: Request>(errand: &mut Errand<'_, R::Answer>, error: &Error) {
    if R::REPEATABLE {
        errand.postpone(error.clone());
        errand.losses += 1;
        errand.done = errand.losses > MOST_LOSSES;
    } else {
        let cause = Box::new(error.clone());
        errand.finish(Err(Error::Unconfirmed { key: key_name(errand.key), cause }));
    }
}
