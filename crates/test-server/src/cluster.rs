//! A cluster of real servers.

use std::ops::RangeInclusive;

use crate::server::{Port, Server};
use crate::wait::{comes_true, wait_until};

const SLOTS: usize = 16384;

/// Primaries that share the slots evenly, each with the same number of replicas.
#[derive(Debug)]
pub struct Cluster {
    /// The primaries as they were at the start, and then a replica for each in turn.
    pub nodes: Vec<Server>,
    buses: Vec<Port>,
}

impl Cluster {
    /// Starts one with these options on each node, and waits until all see it as up.
    pub fn start(primaries: usize, replicas_each: usize, options: &[&str]) -> Self {
        let buses: Vec<_> = (0..primaries * (1 + replicas_each)).map(|_| Port::reserve()).collect();
        let start = |bus: &Port| {
            let bus = bus.number().to_string();
            let own = [
                ["--cluster-enabled", "yes"],
                ["--cluster-port", &bus],
                ["--cluster-node-timeout", "5000"],
                ["--repl-diskless-sync-delay", "0"],
                ["--enable-debug-command", "local"],
            ];
            Server::with(&[own.as_flattened(), options].concat())
        };
        let cluster = Self { nodes: buses.iter().map(start).collect(), buses };
        for (index, node) in cluster.nodes.iter().enumerate() {
            node.run::<()>(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            if index < primaries {
                let first = index * SLOTS / primaries;
                let last = (index + 1) * SLOTS / primaries - 1;
                node.run::<()>(&format!("CLUSTER ADDSLOTSRANGE {first} {last}"));
            }
            for (earlier, bus) in cluster.nodes[..index].iter().zip(&cluster.buses) {
                let (port, bus) = (earlier.port(), bus.number());
                node.run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {bus}"));
            }
        }
        for (index, replica) in cluster.nodes.iter().enumerate().skip(primaries) {
            let replicate = format!("CLUSTER REPLICATE {}", cluster.id(index % primaries));
            wait_until("a replica knows its primary", || replica.try_run::<()>(&replicate).is_ok());
        }
        cluster.settle();
        cluster
    }

    /// Waits until the replicas are in step, and all the nodes see the cluster as up and alike.
    pub fn settle(&self) {
        let is_up = |node: &Server| {
            let is_ok = node.run::<String>("CLUSTER INFO").contains("cluster_state:ok");
            is_ok && (node.is_primary() || node.is_in_step())
        };
        let layout = |node: &Server| {
            let listing = node.run::<String>("CLUSTER NODES");
            let mut lines: Vec<_> = listing.lines().map(id_primary_and_slots).collect();
            lines.sort();
            lines
        };
        wait_until("the cluster has settled", || {
            let first = layout(&self.nodes[0]);
            let agrees = |node| is_up(node) && layout(node) == first;
            first.len() == self.nodes.len() && self.nodes.iter().all(agrees)
        });
    }

    /// The URL of the first node.
    pub fn url(&self) -> String {
        self.nodes[0].url()
    }

    /// The cluster's name for a node.
    pub fn id(&self, node: usize) -> String {
        self.nodes[node].run("CLUSTER MYID")
    }

    /// The slot of `key`.
    pub fn slot(&self, key: &str) -> u16 {
        let slot =
            self.nodes.iter().find_map(|node| node.try_run(&format!("CLUSTER KEYSLOT {key}")).ok());
        slot.expect("a node is running")
    }

    /// The first running node that claims `slot`.
    pub fn owner(&self, slot: u16) -> usize {
        let claims = |node: &Server| own_slots(node).iter().any(|range| range.contains(&slot));
        self.nodes.iter().position(claims).expect("the slot has an owner")
    }

    /// A replica of `primary`.
    pub fn replica_of(&self, primary: usize) -> usize {
        let line = format!("master_port:{}\r", self.nodes[primary].port());
        self.nodes.iter().position(|node| node.reports(&line)).expect("the primary has a replica")
    }

    /// A key that starts with `prefix`, and that `node` owns.
    pub fn key_on(&self, node: usize, prefix: &str) -> String {
        let mut keys = (0..1000).map(|n| format!("{prefix}{n}"));
        keys.find(|key| self.owner(self.slot(key)) == node).expect("the node has slots")
    }

    /// Marks `slot` as migrating to `target`, and returns its source.
    pub fn begin_migration(&self, slot: u16, target: usize) -> usize {
        let source = self.owner(slot);
        let mark = |node: usize, state, other| {
            self.nodes[node]
                .run::<()>(&format!("CLUSTER SETSLOT {slot} {state} {}", self.id(other)));
        };
        mark(target, "IMPORTING", source);
        mark(source, "MIGRATING", target);
        source
    }

    /// Moves the keys of a slot that is migrating.
    pub fn migrate_keys(&self, slot: u16, source: usize, target: usize) {
        let port = self.nodes[target].port();
        let source = &self.nodes[source];
        for key in source.run::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 1000")) {
            source.run::<()>(&format!("MIGRATE 127.0.0.1 {port} {key} 0 60000"));
        }
    }

    /// Moves the keys of a slot that is migrating, and then the slot.
    pub fn finish_migration(&self, slot: u16, source: usize, target: usize) {
        self.migrate_keys(slot, source, target);
        for node in [target, source] {
            self.nodes[node].run::<()>(&format!("CLUSTER SETSLOT {slot} NODE {}", self.id(target)));
        }
    }

    /// Moves a slot by an atomic migration, or key by key on a server older than Valkey 9.
    pub fn move_slot_atomically(&self, slot: u16, target: usize) {
        let source = self.owner(slot);
        let id = self.id(target);
        let migrate = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {slot} {slot} NODE {id}");
        match self.nodes[source].try_run::<()>(&migrate) {
            Ok(()) => wait_until("the slot has moved", || {
                let owns =
                    |node: usize| own_slots(&self.nodes[node]).iter().any(|r| r.contains(&slot));
                owns(target) && !owns(source)
            }),
            Err(error) => {
                assert!(error.to_string().contains("unknown subcommand"), "{error}");
                self.begin_migration(slot, target);
                self.finish_migration(slot, source, target);
            }
        }
    }

    /// Promotes `replica` with `command`, a form of `CLUSTER FAILOVER`.
    pub fn fail_over(&self, replica: usize, command: &str) {
        let replica = &self.nodes[replica];
        // The server gives up after 5 s, which a stalled machine can exceed.
        for _ in 0..5 {
            _ = replica.try_run::<()>(command);
            if comes_true(1200, || replica.is_primary()) {
                return;
            }
        }
        panic!("{command} had no effect");
    }

    /// Makes a node of Valkey deaf to the others, though not to its clients, or undoes that.
    pub fn set_cut_off(&self, node: usize, is_cut_off: bool) {
        let filter = if is_cut_off { -2 } else { -1 };
        self.nodes[node].run::<()>(&format!("DEBUG DROP-CLUSTER-PACKET-FILTER {filter}"));
    }
}

fn id_primary_and_slots(line: &str) -> String {
    let fields: Vec<_> = line.split(' ').collect();
    format!("{} {} {:?}", fields[0], fields[3], &fields[8..])
}

fn own_slots(node: &Server) -> Vec<RangeInclusive<u16>> {
    let listing = node.try_run::<String>("CLUSTER NODES").unwrap_or_default();
    let own = listing.lines().find(|line| line.contains("myself")).unwrap_or_default();
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    own.split(' ').skip(8).filter_map(range).collect()
}
