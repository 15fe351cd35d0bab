//! Finds out what the seeds are a part of, and which node to ask for a key.

mod cluster;
mod poller;
mod quorum;
mod routes;
mod sentinel;
mod standalone;

use std::sync::Arc;

use foldhash::HashSet;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use self::cluster::Cluster;
use self::sentinel::Sentinels;
use super::node::{Context, Link, Node, cluster_down};
use super::wire::Endpoint;
use crate::Error;

pub(super) enum Topology {
    Standalone(Arc<Node>),
    Cluster(Arc<Cluster>),
    Sentinel(Sentinels),
}

impl Topology {
    /// Asks all the seeds at once, and goes by the first that is of use.
    pub(super) async fn discover(context: &Arc<Context>) -> Result<Self, Error> {
        let settings = &context.settings;
        if let Some(name) = &settings.sentinel {
            return Sentinels::start(context, name).await.map(Self::Sentinel);
        }
        let probe = |index: Option<usize>, endpoint: Endpoint| async move {
            let opened = Link::open(context, &endpoint).await;
            (index, endpoint, opened)
        };
        let seeds = settings.seeds.iter().cloned().enumerate();
        let mut probes: FuturesUnordered<_> = seeds.map(|(n, seed)| probe(Some(n), seed)).collect();
        let mut asked: HashSet<_> = settings.seeds.iter().map(Endpoint::address).collect();
        let mut errors = Vec::new();

        while let Some((seed_index, endpoint, opened)) = probes.next().await {
            let (link, heartbeat) = match opened {
                Ok(opened) => opened,
                Err(error) => {
                    errors.push(error);
                    continue;
                }
            };
            match (&heartbeat.report, seed_index) {
                (Some(report), _) if report.is_ok => {
                    drop((link, probes));
                    return Cluster::start(context, endpoint, report).await.map(Self::Cluster);
                }
                (Some(report), _) => {
                    // Its map is not to be trusted, but it may be the only one that is cut off.
                    errors.push(cluster_down(&endpoint));
                    for address in report.addresses() {
                        if asked.insert(address.clone()) {
                            probes.push(probe(None, endpoint.at(address)));
                        }
                    }
                }
                (None, Some(index)) => match standalone::start(context, index, link, heartbeat) {
                    Ok(node) => {
                        drop(probes);
                        return node.started().await.map(|()| Self::Standalone(node));
                    }
                    Err(error) => errors.push(error),
                },
                (None, None) => {}
            }
        }
        // A fault in the configuration says more than a seed that is down.
        Err(errors.into_iter().min_by_key(Error::is_outage).expect("there is a seed"))
    }

    pub(super) fn route(&self, key: &[u8]) -> Result<Arc<Node>, Error> {
        match self {
            Self::Standalone(node) => Ok(Arc::clone(node)),
            Self::Cluster(cluster) => cluster.route(key),
            Self::Sentinel(sentinels) => Ok(sentinels.primary()),
        }
    }

    /// Whether another node may take the place of one that is down.
    pub(super) fn fails_over(&self) -> bool {
        !matches!(self, Self::Standalone(_))
    }

    /// A request has found no node to serve it.
    pub(super) fn doubt(&self) {
        if let Self::Cluster(cluster) = self {
            cluster.doubt();
        }
    }
}
