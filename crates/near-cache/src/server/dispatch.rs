//! Takes one request to the nodes, and repeats it where that is safe, within one deadline.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use redis::{Pipeline, ServerError};
use smallvec::SmallVec;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::node::{Context, Link, Node, Replies};
use super::request::{Rejection, Request};
use super::topology::Topology;
use super::wire::Address;
use super::wire::refusal::{is_read_only, refusal, unexpected};
use crate::Error;
use crate::error::key_name;
use crate::slots::{SlotSet, slot_of};

/// The pause before a request is sent again.
const RETRY_PAUSE: Duration = Duration::from_millis(25);
/// For how long a request waits for one node's link, where another node may take over.
const REROUTE_AFTER: Duration = Duration::from_millis(50);
/// A read that breaks its connection each time, as an oversized reply does, is not repeated for ever.
const MOST_LOSSES: u8 = 2;
/// `MOVED` and then `ASK` are followed at once. More means that the nodes disagree for now.
const PROMPT_REDIRECTS: u32 = 2;

/// One item for each key of a request, which allocates nothing for the usual single key.
pub(crate) type PerKey<T> = SmallVec<[T; 1]>;

/// One key's way through a request.
struct Errand<'k, A> {
    key: &'k [u8],
    /// The answer, or the reason why there is none so far.
    result: Result<A, Error>,
    done: bool,
    losses: u8,
    redirect: Option<Redirect>,
}

impl<A> Errand<'_, A> {
    fn finish(&mut self, result: Result<A, Error>) {
        self.result = result;
        self.done = true;
    }
}

struct Redirect {
    to: Address,
    /// `ASK`, which unlike `MOVED` holds for this request alone.
    asking: bool,
}

/// The errands that share one pipeline.
struct Batch<'e, 'k, A> {
    node: Arc<Node>,
    asking: bool,
    errands: PerKey<&'e mut Errand<'k, A>>,
}

/// Why a pipeline has no replies.
enum Failure {
    /// It was not sent, and may be later.
    Postponed(Error),
    /// It was not sent, and waiting will not help.
    Refused(Error),
    /// It was sent.
    Lost(Error),
}

pub(super) struct Dispatch<'a, R> {
    pub(super) context: &'a Context,
    pub(super) topology: &'a Topology,
    pub(super) request: R,
    pub(super) deadline: Instant,
}

impl<R: Request> Dispatch<'_, R> {
    pub(super) async fn run(&self, keys: &[&[u8]]) -> PerKey<Result<R::Answer, Error>> {
        let errand = |&key| Errand {
            key,
            result: Err(self.timed_out()),
            done: false,
            losses: 0,
            redirect: None,
        };
        let mut errands: PerKey<_> = keys.iter().map(errand).collect();
        for round in 0.. {
            self.send_round(&mut errands).await;
            if errands.iter().all(|errand| errand.done) {
                break;
            }
            let redirected = errands.iter().any(|errand| errand.redirect.is_some());
            if !redirected || round >= PROMPT_REDIRECTS {
                self.topology.doubt();
                sleep_until(self.deadline.min(Instant::now() + RETRY_PAUSE)).await;
            }
            if Instant::now() >= self.deadline {
                break;
            }
        }
        errands.into_iter().map(|errand| errand.result).collect()
    }

    /// One round trip to each node that has an open errand, all at once.
    async fn send_round(&self, errands: &mut [Errand<'_, R::Answer>]) {
        let mut batches = self.batches(errands);
        if batches.len() > 1 {
            Box::pin(join_all(batches.into_iter().map(|batch| self.send_batch(batch)))).await;
        } else if let Some(batch) = batches.pop() {
            self.send_batch(batch).await;
        }
    }

    fn batches<'e, 'k>(
        &self,
        errands: &'e mut [Errand<'k, R::Answer>],
    ) -> PerKey<Batch<'e, 'k, R::Answer>> {
        let mut batches: PerKey<Batch<_>> = PerKey::new();
        for errand in errands.iter_mut().filter(|errand| !errand.done) {
            let (node, asking) = match (errand.redirect.take(), self.topology) {
                (Some(Redirect { to, asking }), Topology::Cluster(cluster)) => {
                    let node = cluster.node_at(&to);
                    if !asking {
                        node.hurry_heartbeat();
                    }
                    (node, asking)
                }
                _ => match self.topology.route(errand.key) {
                    Ok(node) => (node, false),
                    Err(error) => {
                        errand.result = Err(error);
                        continue;
                    }
                },
            };
            let fits = |batch: &Batch<_>| Arc::ptr_eq(&batch.node, &node) && batch.asking == asking;
            match batches.iter().position(fits) {
                Some(index) => batches[index].errands.push(errand),
                None => batches.push(Batch { node, asking, errands: PerKey::from_buf([errand]) }),
            }
        }
        batches
    }

    async fn send_batch(&self, batch: Batch<'_, '_, R::Answer>) {
        let Batch { node, asking, errands } = batch;
        let mut pipeline = Pipeline::with_capacity(2 * errands.len());
        for command in errands.iter().flat_map(|errand| self.request.commands(errand.key)) {
            if asking {
                pipeline.cmd("ASKING");
            }
            pipeline.add_command(command);
        }
        let (link, Replies { values, sent, grant }) = match self.exchange(&node, pipeline).await {
            Ok(answered) => answered,
            Err(failure) => return errands.into_iter().for_each(|e| Self::fail(e, &failure)),
        };
        // The replies to `ASKING` are skipped. What a node says of a slot on the move is not stored.
        let skipped = usize::from(asking);
        let mut values = values.into_iter().skip(skipped).step_by(skipped + 1);
        let grant = grant.filter(|_| !asking);
        for errand in errands {
            let lease = grant.as_ref().and_then(|grant| grant.lease_for(errand.key));
            let lease = lease.filter(|_| self.context.settings.tracking.covers(errand.key));
            match self.request.answer(&mut values, sent, lease.cloned()) {
                Ok(answer) => errand.finish(Ok(answer)),
                Err(Rejection::Malformed(command)) => errand.finish(Err(unexpected(command))),
                Err(Rejection::Refused(error)) => self.take_refusal(errand, &link, &error),
            }
        }
    }

    async fn exchange(
        &self,
        node: &Node,
        pipeline: Pipeline,
    ) -> Result<(Arc<Link>, Replies), Failure> {
        let link = match node.link_now() {
            Some(link) => link,
            None => Box::pin(self.wait_for_link(node)).await?,
        };
        let replies = if R::IS_WRITE {
            let writer = timeout_at(self.deadline, link.writer()).await;
            let writer = writer.unwrap_or_else(|_| Err(self.timed_out()));
            let writer = writer.map_err(Failure::Postponed)?;
            let write = link.write(self.context, &writer, pipeline, self.request.value_bytes());
            timeout_at(self.deadline, write).await.ok()
        } else {
            let overdue = Instant::now() + self.context.settings.timeout / 2;
            node.read(&link, &pipeline, overdue, self.deadline).await
        };
        let replies = replies.unwrap_or_else(|| Err(self.timed_out()));
        Ok((link, replies.map_err(Failure::Lost)?))
    }

    async fn wait_for_link(&self, node: &Node) -> Result<Arc<Link>, Failure> {
        let fails_over = self.topology.fails_over();
        let mut limit = self.deadline;
        if fails_over {
            limit = limit.min(Instant::now() + REROUTE_AFTER);
        }
        match timeout_at(limit, node.link()).await {
            Ok(Ok(link)) => Ok(link),
            Ok(Err(error)) if is_read_only(&error) || (fails_over && error.is_outage()) => {
                Err(Failure::Postponed(error))
            }
            Ok(Err(error)) => Err(Failure::Refused(error)),
            Err(_) => Err(Failure::Postponed(node.failure().unwrap_or_else(|| self.timed_out()))),
        }
    }

    fn fail(errand: &mut Errand<'_, R::Answer>, failure: &Failure) {
        match failure {
            Failure::Postponed(error) => errand.result = Err(error.clone()),
            Failure::Refused(error) => errand.finish(Err(error.clone())),
            Failure::Lost(error) if R::IS_WRITE => {
                let cause = Box::new(error.clone());
                errand.finish(Err(Error::Unconfirmed { key: key_name(errand.key), cause }));
            }
            Failure::Lost(error) => {
                errand.result = Err(error.clone());
                errand.losses += 1;
                errand.done = errand.losses > MOST_LOSSES;
            }
        }
    }

    /// Each refusal that leaves the errand open shows that the server has run nothing.
    fn take_refusal(&self, errand: &mut Errand<'_, R::Answer>, link: &Link, error: &ServerError) {
        let in_cluster = matches!(self.topology, Topology::Cluster(_));
        match error.code() {
            "MOVED" | "ASK" if in_cluster => Self::redirect(errand, link, error),
            "MOVED" | "ASK" => {
                // Other keys may have moved too, and no notice would say so.
                link.trust.close();
                errand.finish(Err(refusal(error)));
            }
            "LOADING" | "TRYAGAIN" => errand.result = Err(refusal(error)),
            "CLUSTERDOWN" => {
                disown_slot(link, errand.key);
                errand.result = Err(refusal(error));
            }
            "READONLY" if link.began_as_primary() => {
                // If it has become a replica, the heartbeat gives the link up.
                link.signals.heartbeat_wanted.notify_one();
                errand.result = Err(refusal(error));
            }
            "READONLY" => {
                link.signals.primary_wanted.notify_one();
                errand.finish(Err(refusal(error)));
            }
            "WRONGTYPE" => errand.finish(Err(Error::WrongType { key: key_name(errand.key) })),
            _ => errand.finish(Err(refusal(error))),
        }
    }

    fn redirect(errand: &mut Errand<'_, R::Answer>, link: &Link, error: &ServerError) {
        let asking = error.code() == "ASK";
        let details = error.details().unwrap_or_default();
        disown_slot(link, errand.key);
        if !asking {
            link.signals.heartbeat_wanted.notify_one();
        }
        let target = details.split(' ').nth(1);
        let to = target.and_then(|target| link.endpoint().address().resolve_text(target));
        errand.redirect = to.map(|to| Redirect { to, asking });
        errand.result = Err(Error::Server(format!("{} {details}", error.code())));
    }

    fn timed_out(&self) -> Error {
        Error::Timeout(self.context.settings.timeout)
    }
}

/// The node has refused to serve `key`. If it vouched for that slot, its word is out of date.
fn disown_slot(link: &Link, key: &[u8]) {
    let slot = slot_of(key);
    if link.trust.restrict(|slots| slots.difference(&SlotSet::of(&[slot..=slot]))) {
        link.signals.heartbeat_wanted.notify_one();
        log::info!("{} no longer serves all of slot {slot}", link.endpoint());
    }
}
