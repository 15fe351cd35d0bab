//! Follows the primary that the sentinels name.
//!
//! A primary that has been replaced goes on calling itself one for seconds, so its own word is not
//! enough: its lease also rests on the votes of a majority of the sentinels.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::{mpsc, watch};

use super::poller::{Answer, Poller};
use super::quorum::Quorum;
use super::standalone::refuse_cluster_mode;
use crate::Error;
use crate::server::node::{Context, Heartbeat, Link, Node, Overseer};
use crate::server::task::Task;
use crate::server::wire::refusal::not_primary;
use crate::server::wire::{Address, Endpoint};

const QUEUED_ANSWERS: usize = 16;

pub(crate) struct Sentinels {
    primary: watch::Receiver<Arc<Node>>,
    _follower: Task,
}

impl Sentinels {
    pub(super) async fn start(context: &Arc<Context>, name: &str) -> Result<Self, Error> {
        let mut panel = Panel::new(context, name);
        let (address, epoch) = panel.first_verdict().await?;
        let node = panel.start_node(&address);
        let (nodes, primary) = watch::channel(Arc::clone(&node));
        let follower = Follower { panel, address, epoch, had_majority: true, nodes };
        let sentinels = Self { primary, _follower: context.spawn(follower.run()) };
        let started = node.started().await;
        // A node that a failover has replaced already is no reason to fail.
        if Arc::ptr_eq(&node, &sentinels.primary()) {
            started?;
        }
        Ok(sentinels)
    }

    pub(super) fn primary(&self) -> Arc<Node> {
        Arc::clone(&self.primary.borrow())
    }
}

/// The sentinels that are being polled, and their opinions.
struct Panel {
    context: Arc<Context>,
    name: Arc<str>,
    votes: Arc<Votes>,
    pollers: HashMap<Address, Polled>,
    sender: mpsc::Sender<Answer>,
    answers: mpsc::Receiver<Answer>,
}

struct Polled {
    /// `None` until it has answered or failed once.
    last: Option<Result<(), Error>>,
    _task: Task,
}

impl Panel {
    fn new(context: &Arc<Context>, name: &str) -> Self {
        let seeds = &context.settings.seeds;
        let quorum = Mutex::new(Quorum::new(seeds.iter().map(Endpoint::address)));
        let votes = Arc::new(Votes { quorum, max_staleness: context.settings.max_staleness });
        let (sender, answers) = mpsc::channel(QUEUED_ANSWERS);
        let pollers = HashMap::default();
        let mut panel = Self {
            context: Arc::clone(context),
            name: name.into(),
            votes,
            pollers,
            sender,
            answers,
        };
        for seed in seeds {
            panel.poll(seed.clone());
        }
        panel
    }

    fn poll(&mut self, sentinel: Endpoint) {
        let address = sentinel.address();
        let poller = Poller {
            context: Arc::clone(&self.context),
            sentinel,
            name: Arc::clone(&self.name),
            answers: self.sender.clone(),
        };
        self.pollers
            .insert(address, Polled { last: None, _task: self.context.spawn(poller.run()) });
    }

    /// Waits for a majority, or else until each sentinel has answered or failed.
    async fn first_verdict(&mut self) -> Result<(Address, u64), Error> {
        loop {
            self.take_answer().await;
            let all_heard = self.pollers.values().all(|polled| polled.last.is_some());
            let quorum = self.votes.lock();
            match quorum.favourite() {
                Some(best) if all_heard || quorum.confirmed(&best.0).is_some() => return Ok(best),
                None if all_heard => break,
                _ => {}
            }
        }
        let errors = self.pollers.values().filter_map(|polled| polled.last.clone()?.err());
        Err(errors.min_by_key(Error::is_outage).expect("a sentinel with no opinion has failed"))
    }

    async fn take_answer(&mut self) {
        let (sentinel, answer) = self.answers.recv().await.expect("the panel holds a sender");
        let Some(polled) = self.pollers.get_mut(&sentinel) else { return };
        let before = polled.last.replace(answer.as_ref().map(drop).map_err(Error::clone));
        if let (Err(error), None | Some(Ok(()))) = (&answer, before) {
            log::warn!("no vote from the sentinel {sentinel}: {error}");
        }
        let mut quorum = self.votes.lock();
        quorum.record(sentinel, answer.ok());
        let Some(wanted) = quorum.sentinels() else { return };
        // A sentinel is not among its own peers, so one that answers stays.
        self.pollers
            .retain(|at, polled| wanted.contains(at) || matches!(polled.last, Some(Ok(()))));
        drop(quorum);
        for address in wanted {
            if !self.pollers.contains_key(&address) {
                self.poll(self.context.settings.seeds[0].at(&address));
            }
        }
    }

    fn start_node(&self, address: &Address) -> Arc<Node> {
        let endpoint = self.context.settings.seeds[0].at(address);
        Node::start(&self.context, vec![endpoint], Arc::clone(&self.votes) as _, None)
    }
}

/// The task that acts on each new answer.
struct Follower {
    panel: Panel,
    address: Address,
    epoch: u64,
    had_majority: bool,
    nodes: watch::Sender<Arc<Node>>,
}

impl Follower {
    async fn run(mut self) {
        loop {
            self.panel.take_answer().await;
            self.follow_failover();
            self.check_majority();
        }
    }

    fn follow_failover(&mut self) {
        let quorum = self.panel.votes.lock();
        let Some((address, epoch)) = quorum.favourite() else { return };
        // A lone sentinel that has missed a failover must not lead back to the old primary.
        if epoch <= self.epoch && quorum.confirmed(&address).is_none() {
            return;
        }
        drop(quorum);
        self.epoch = epoch;
        if address != self.address {
            self.nodes.send_replace(self.panel.start_node(&address)).stop();
            self.panel.context.notices.reconnected();
            log::warn!("{:?} failed over from {} to {address}", self.panel.name, self.address);
            self.address = address;
        }
    }

    fn check_majority(&mut self) {
        let Self { panel, address, .. } = &*self;
        let confirmed = panel.votes.lock().confirmed(address);
        let has_majority = confirmed.is_some_and(|at| (at + panel.votes.max_staleness).is_ahead());
        let link = self.nodes.borrow().link_now();
        match link {
            Some(link) if !has_majority => link.trust.suspend(),
            Some(link) if link.trust.grant().is_none() => {
                link.signals.heartbeat_wanted.notify_one()
            }
            _ => {}
        }
        if has_majority && !self.had_majority {
            log::info!("a majority of the sentinels name {address}");
        } else if self.had_majority && !has_majority {
            log::warn!("no majority of the sentinels names {address}, so nothing is stored");
        }
        self.had_majority = has_majority;
    }
}

struct Votes {
    quorum: Mutex<Quorum>,
    max_staleness: Duration,
}

impl Votes {
    fn lock(&self) -> MutexGuard<'_, Quorum> {
        self.quorum.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Overseer for Votes {
    fn admit(&self, link: &Link, heartbeat: Heartbeat) -> Result<(), Error> {
        refuse_cluster_mode(link, &heartbeat)?;
        if !heartbeat.is_primary {
            return Err(not_primary(link.endpoint()));
        }
        match self.lock().confirmed(&link.endpoint().address()) {
            Some(voted) => link.trust.renew(voted.min(heartbeat.sent) + self.max_staleness, None),
            None => link.trust.suspend(),
        }
        Ok(())
    }
}
