//! Which primary of a cluster to ask for a key.
//!
//! The `redis` crate's cluster connection is not used: it reconnects with tracking off, does not say
//! which node answered, and sends a write again when its fate is unknown. So each primary has a
//! plain connection. A wrong route costs only a redirection, since what may be cached rests on each
//! node's own word in its heartbeats.

use std::ops::RangeInclusive;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{sleep, timeout};

use super::endpoint::{Address, Endpoint};
use super::link::Link;
use super::node::{Context, Node};
use super::slots::Shard;

const SURVEY_PAUSE: Duration = Duration::from_millis(100);
/// How many nodes are asked at once, so that a silent one holds nothing up.
const WITNESSES: usize = 3;

pub(super) struct Cluster {
    context: Arc<Context>,
    table: RwLock<Table>,
}

#[derive(Default)]
struct Table {
    /// In the order of their slots.
    routes: Vec<(RangeInclusive<u16>, Arc<Node>)>,
    nodes: HashMap<Address, Arc<Node>>,
    replicas: Vec<Address>,
}

impl Cluster {
    pub(super) fn new(context: &Arc<Context>, shards: Vec<Shard>) -> Self {
        let cluster = Self { context: Arc::clone(context), table: RwLock::default() };
        cluster.adopt(shards);
        cluster
    }

    pub(super) fn route(&self, key: &[u8]) -> Option<Arc<Node>> {
        let (slot, table) = (self.context.slot_numbers.of(key), self.table());
        let position = table.routes.partition_point(|(slots, _)| *slots.end() < slot);
        let (slots, node) = table.routes.get(position)?;
        slots.contains(&slot).then(|| Arc::clone(node))
    }

    /// The node that a redirection names.
    pub(super) fn node_at(&self, address: Address) -> Arc<Node> {
        Arc::clone(self.table_mut().nodes.entry(address).or_insert_with_key(|at| self.start(at)))
    }

    /// Reads the routes again whenever they are in doubt.
    pub(super) async fn survey(self: Arc<Self>) {
        loop {
            self.context.doubt.notified().await;
            match self.ask_around().await {
                Some(shards) => self.adopt(shards),
                None => self.context.doubt.notify_one(),
            }
            sleep(SURVEY_PAUSE).await;
        }
    }

    async fn ask_around(&self) -> Option<Vec<Shard>> {
        let mut answers: FuturesUnordered<_> = (self.witnesses().into_iter())
            .map(|witness| async move {
                match witness {
                    Witness::Linked(link) => link.shards().await,
                    Witness::Unlinked(at) => self.context.open(&at).await?.shards().await,
                }
            })
            .collect();
        let first = async {
            while let Some(answer) = answers.next().await {
                if let Some(shards) = answer.ok().filter(|shards| !shards.is_empty()) {
                    return Some(shards);
                }
            }
            None
        };
        timeout(self.context.settings.connect_timeout, first).await.ok()?
    }

    /// Linked primaries at random. While any is lost, the replicas and the URL's host are asked too.
    fn witnesses(&self) -> Vec<Witness> {
        let (table, seed) = (self.table(), &self.context.settings.endpoint);
        let links: Vec<_> = table.nodes.values().filter_map(|node| node.link_now()).collect();
        let all_up = !links.is_empty() && links.len() == table.nodes.len();
        let mut witnesses =
            fastrand::choose_multiple(links.into_iter().map(Witness::Linked), WITNESSES);
        if !all_up && witnesses.len() < WITNESSES {
            let others = table.replicas.iter().map(|at| seed.at(at)).chain([seed.clone()]);
            let other = fastrand::choose_multiple(others, 1).into_iter().map(Box::new);
            witnesses.extend(other.map(Witness::Unlinked));
        }
        witnesses
    }

    fn adopt(&self, shards: Vec<Shard>) {
        let mut table = self.table_mut();
        let mut next = Table::default();
        for Shard { slots, primary, replicas } in shards {
            let node = next.nodes.entry(primary).or_insert_with_key(|at| {
                table.nodes.get(at).cloned().unwrap_or_else(|| self.start(at))
            });
            next.routes.push((slots, Arc::clone(node)));
            next.replicas.extend(replicas);
        }
        // Others can know that a node has lost slots before it does.
        for (address, node) in &table.nodes {
            let lost = |(slots, owner): &(RangeInclusive<u16>, _)| {
                Arc::ptr_eq(owner, node) && !next.gives(address, slots)
            };
            if let Some(link) = node.link_now().filter(|_| table.routes.iter().any(lost)) {
                link.trust.reset();
            }
        }
        *table = next;
    }

    fn start(&self, address: &Address) -> Arc<Node> {
        Arc::new(Node::start(&self.context, self.context.settings.endpoint.at(address), None))
    }

    fn table(&self) -> RwLockReadGuard<'_, Table> {
        self.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn table_mut(&self) -> RwLockWriteGuard<'_, Table> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }
}

enum Witness {
    Linked(Arc<Link>),
    Unlinked(Box<Endpoint>),
}

impl Table {
    /// Whether all of `slots` go to `address`. The server joins adjacent ranges of one node.
    fn gives(&self, address: &Address, slots: &RangeInclusive<u16>) -> bool {
        let position = self.routes.partition_point(|(range, _)| range.end() < slots.end());
        self.routes.get(position).zip(self.nodes.get(address)).is_some_and(
            |((range, owner), node)| range.start() <= slots.start() && Arc::ptr_eq(owner, node),
        )
    }
}
