//! Which primary of a cluster to ask for a key, and which slots each may vouch for.
//!
//! The `redis` crate's cluster connection is not used: it reconnects with tracking off, does not say
//! which node answered, and sends a write again when its fate is unknown. A wrong route costs only a
//! redirection, since what may be stored rests on each node's own word in its heartbeats.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard, Weak};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::routes::Routes;
use crate::Error;
use crate::clock::Moment;
use crate::server::node::{Context, Heartbeat, Link, Node, Overseer, Report};
use crate::server::task::Task;
use crate::server::wire::{Address, Endpoint};
use crate::slots::{SlotSet, slot_of};

const SURVEY_PAUSE: Duration = Duration::from_millis(100);
/// How many nodes a survey asks, so that a silent one holds nothing up.
const WITNESSES: usize = 3;
/// For how long a node with no slots is kept after a redirection to it.
const REDIRECT_LINGER: Duration = Duration::from_secs(10);

pub(crate) struct Cluster {
    context: Arc<Context>,
    /// The seed whose login worked.
    template: Endpoint,
    table: RwLock<Table>,
    doubt: Arc<Notify>,
    _surveyor: Task,
}

#[derive(Default)]
struct Table {
    routes: Routes,
    nodes: HashMap<Address, Peer>,
    /// The last report of each node that answers and sees the cluster as up.
    reports: HashMap<Address, Report>,
    /// Every node of the last report, replicas included.
    known: Vec<Address>,
}

struct Peer {
    node: Arc<Node>,
    kept_until: Instant,
}

impl Cluster {
    /// It fails only if no primary can be reached.
    pub(super) async fn start(
        context: &Arc<Context>,
        template: Endpoint,
        report: &Report,
    ) -> Result<Arc<Self>, Error> {
        let doubt = Arc::new(Notify::new());
        let cluster = Arc::new_cyclic(|cluster| Self {
            context: Arc::clone(context),
            template,
            table: RwLock::default(),
            _surveyor: context.spawn(survey(Weak::clone(cluster), Arc::clone(&doubt))),
            doubt,
        });
        cluster.hear(report);
        let nodes: Vec<_> = cluster.table().nodes.values().map(|p| Arc::clone(&p.node)).collect();
        let starts = join_all(nodes.iter().map(|node| node.started())).await;
        starts.into_iter().reduce(Result::or).unwrap_or_else(|| Err(no_route()))?;
        Ok(cluster)
    }

    pub(super) fn route(&self, key: &[u8]) -> Result<Arc<Node>, Error> {
        let table = self.table();
        let peer = table.routes.owner(slot_of(key)).and_then(|owner| table.nodes.get(owner));
        peer.map(|peer| Arc::clone(&peer.node)).ok_or_else(no_route)
    }

    /// The node that a redirection names.
    pub(crate) fn node_at(self: &Arc<Self>, address: &Address) -> Arc<Node> {
        let mut table = self.table_mut();
        let peer = table.nodes.entry(address.clone()).or_insert_with(|| self.start_peer(address));
        peer.kept_until = Instant::now() + REDIRECT_LINGER;
        Arc::clone(&peer.node)
    }

    /// Has the routes checked soon.
    pub(super) fn doubt(&self) {
        self.doubt.notify_one();
    }

    /// Takes in the report of a node that has no link.
    fn hear(self: &Arc<Self>, witness: &Report) {
        let mut table = self.table_mut();
        table.known = witness.addresses().cloned().collect();
        let moves = self.reroute(&mut table, Some(witness));
        drop(table);
        log_moves(moves);
    }

    /// Takes in the report of the node at `address`, and renews its trust.
    fn admit(self: &Arc<Self>, address: &Address, link: &Link, report: Report, sent: Moment) {
        let settled = report.settled_slots();
        let mut table = self.table_mut();
        let mut moves = Vec::new();
        if !report.is_ok || !table.nodes.contains_key(address) {
            table.reports.remove(address);
            self.doubt();
        } else if table.reports.get(address) != Some(&report) {
            table.known = report.addresses().cloned().collect();
            table.reports.insert(address.clone(), report);
            moves = self.reroute(&mut table, None);
        }
        // Under the lock, so that a later report that takes these slots away finds them granted.
        let slots = table.routes.slots_of(address).map(|routed| routed.intersection(&settled));
        let until = sent + self.context.settings.max_staleness;
        link.trust.renew(until, Some(slots.unwrap_or_else(SlotSet::empty)));
        table.prune();
        drop(table);
        log_moves(moves);
    }

    fn reroute(self: &Arc<Self>, table: &mut Table, witness: Option<&Report>) -> Vec<Move> {
        let routes = table.routes.updated(&table.reports, witness);
        let moves = table.routes.moves_to(&routes);
        for owner in routes.owners() {
            table.nodes.entry(owner.clone()).or_insert_with(|| self.start_peer(owner));
        }
        for (_, from, to) in &moves {
            // Others can know that a node has lost slots before it does.
            if let Some(link) = table.nodes.get(from).and_then(|peer| peer.node.link_now()) {
                let kept = routes.slots_of(from).cloned().unwrap_or_else(SlotSet::empty);
                link.trust.restrict(|slots| slots.intersection(&kept));
            }
            table.nodes[to].node.hurry_heartbeat();
        }
        table.routes = routes;
        table.prune();
        moves
    }

    fn start_peer(self: &Arc<Self>, address: &Address) -> Peer {
        let overseer = Arc::new(Seat { cluster: Arc::downgrade(self), address: address.clone() });
        let node = Node::start(&self.context, vec![self.template.at(address)], overseer, None);
        Peer { node, kept_until: Instant::now() }
    }

    /// Hurries the heartbeats of some healthy nodes. If there are none, it returns others to ask.
    fn choose_witnesses(&self) -> Vec<Endpoint> {
        let table = self.table();
        let links = table.nodes.values().filter_map(|peer| peer.node.link_now());
        let healthy = links.filter(|link| link.outage().is_none());
        let healthy = fastrand::choose_multiple(healthy, WITNESSES);
        for link in &healthy {
            link.signals.heartbeat_wanted.notify_one();
        }
        if !healthy.is_empty() {
            return Vec::new();
        }
        let known = table.known.iter().map(|address| self.template.at(address));
        let seeds = self.context.settings.seeds.iter().cloned();
        fastrand::choose_multiple(known.chain(seeds), WITNESSES)
    }

    fn table(&self) -> RwLockReadGuard<'_, Table> {
        self.table.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn table_mut(&self) -> RwLockWriteGuard<'_, Table> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    /// Stops the nodes that no key leads to.
    fn prune(&mut self) {
        let now = Instant::now();
        let unused = |address: &Address, peer: &mut Peer| {
            self.routes.slots_of(address).is_none() && peer.kept_until <= now
        };
        for (address, peer) in self.nodes.extract_if(unused) {
            peer.node.stop();
            self.reports.remove(&address);
        }
    }
}

/// One node's place in the cluster. It does not keep the cluster, which keeps the node.
struct Seat {
    cluster: Weak<Cluster>,
    address: Address,
}

impl Overseer for Seat {
    fn admit(&self, link: &Link, heartbeat: Heartbeat) -> Result<(), Error> {
        let Some(report) = heartbeat.report else {
            return Err(Error::Connection(format!("{} is not in cluster mode", self.address)));
        };
        if let Some(cluster) = self.cluster.upgrade() {
            cluster.admit(&self.address, link, report, heartbeat.sent);
        }
        Ok(())
    }

    fn unreachable(&self) {
        if let Some(cluster) = self.cluster.upgrade() {
            cluster.table_mut().reports.remove(&self.address);
            cluster.doubt();
        }
    }
}

/// Checks the routes whenever they are in doubt.
async fn survey(cluster: Weak<Cluster>, doubt: Arc<Notify>) {
    loop {
        doubt.notified().await;
        let plan = cluster.upgrade().map(|it| (Arc::clone(&it.context), it.choose_witnesses()));
        let Some((context, witnesses)) = plan else { return };
        if let Some(report) = first_report(&context, &witnesses).await
            && let Some(cluster) = cluster.upgrade()
        {
            cluster.hear(&report);
        }
        sleep(SURVEY_PAUSE).await;
    }
}

async fn first_report(context: &Context, witnesses: &[Endpoint]) -> Option<Report> {
    let mut links: FuturesUnordered<_> =
        witnesses.iter().map(|witness| Link::open(context, witness)).collect();
    while let Some(opened) = links.next().await {
        let report = opened.ok().and_then(|(_, heartbeat)| heartbeat.report);
        if let Some(report) = report.filter(|report| report.is_ok) {
            return Some(report);
        }
    }
    None
}

/// A number of slots, their old owner and their new one.
type Move = (u32, Address, Address);

fn log_moves(moves: Vec<Move>) {
    for (count, from, to) in moves {
        log::info!("slots moved from {from} to {to}: {count}");
    }
}

fn no_route() -> Error {
    Error::Server("CLUSTERDOWN no node is known to serve the key's slot".into())
}
