//! The servers' side: one server, a cluster, or a primary under Sentinel.
//!
//! From the top: this module, `dispatch`, `topology`, `node`, `wire`, and the plain data below them.

mod dispatch;
mod node;
mod request;
mod settings;
mod task;
mod topology;
mod wire;

use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use self::dispatch::Dispatch;
pub(crate) use self::dispatch::PerKey;
use self::node::{Context, runtime_gone};
pub(crate) use self::request::{Encoded, Kind, Reading, When, Write};
use self::request::{FieldExpiry, Ping, Request};
pub(crate) use self::settings::{Notices, Settings};
use self::task::{Backoff, Task};
use self::topology::Topology;
#[cfg(feature = "tls")]
pub(crate) use self::wire::{Certificates, Pem};
pub(crate) use self::wire::{Tracking, parse_urls};
use crate::Error;
use crate::lease::Voucher;

/// The topology, or why the last attempt to find it failed.
type Discovery = Result<Arc<Topology>, Error>;

pub(crate) struct Server {
    context: Arc<Context>,
    discovery: watch::Receiver<Discovery>,
    /// Goes on trying, if the cache started while the server was down.
    _discoverer: Option<Task>,
}

impl Server {
    pub(crate) async fn connect(
        settings: Settings,
        notices: Arc<dyn Notices>,
    ) -> Result<Self, Error> {
        let context = Arc::new(Context::new(settings, notices));
        let first = Topology::discover(&context).await.map(Arc::new);
        let (sender, discovery) = watch::channel(first.clone());
        let discoverer = match first {
            Ok(_) => None,
            Err(error) if context.settings.start_while_down && error.is_outage() => {
                log::warn!("starting without the server, and will go on trying: {error}");
                Some(context.spawn(discover(Arc::clone(&context), sender)))
            }
            Err(error) => return Err(error),
        };
        Ok(Self { context, discovery, _discoverer: discoverer })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.context.settings
    }

    /// Why a request for `key` would be in vain, if its node is known to be down.
    pub(crate) fn outage(&self, key: &[u8]) -> Option<Error> {
        let topology = self.discovery.borrow().clone();
        let error = match topology.and_then(|topology| topology.route(key)) {
            Ok(node) => node.outage()?,
            Err(error) => error,
        };
        error.is_outage().then_some(error)
    }

    /// Splits `items` by the node that their keys are routed to.
    pub(crate) fn group_by_node<T>(
        &self,
        items: PerKey<T>,
        key_of: impl Fn(&T) -> &[u8],
    ) -> Vec<PerKey<T>> {
        let topology = self.discovery.borrow().clone();
        let Ok(topology @ Topology::Cluster(_)) = topology.as_deref() else { return vec![items] };
        let mut groups: Vec<(_, PerKey<T>)> = Vec::new();
        for item in items {
            let node = topology.route(key_of(&item)).ok().map(|node| Arc::as_ptr(&node));
            match groups.iter_mut().find(|(other, _)| *other == node) {
                Some((_, group)) => group.push(item),
                None => groups.push((node, PerKey::from_buf([item]))),
            }
        }
        groups.into_iter().map(|(_, group)| group).collect()
    }

    pub(crate) async fn read(
        &self,
        kind: Kind,
        keys: &[&[u8]],
        deadline: Instant,
    ) -> PerKey<Result<Reading, Error>> {
        let mut readings = self.run(kind, keys, deadline).await;
        for (key, result) in keys.iter().zip(&mut readings) {
            // Fields can expire one by one, and only those that are known can be asked about.
            let Ok(Reading { encoded: Encoded::Hash(fields), voucher, .. }) = result else {
                continue;
            };
            let Some(Voucher { lease, expires }) = voucher.take() else { continue };
            match Box::pin(self.run(FieldExpiry(fields), &[key], deadline)).await.remove(0) {
                Ok(first) => *voucher = first.map(|at| Voucher { lease, expires: expires.min(at) }),
                Err(error) => *result = Err(error),
            }
        }
        readings
    }

    pub(crate) async fn write(
        &self,
        key: &[u8],
        write: Write<'_>,
        deadline: Instant,
    ) -> Result<bool, Error> {
        self.run(write, &[key], deadline).await.remove(0)
    }

    /// Runs `work` on the cache's runtime, and does not wait for it.
    pub(crate) fn detach(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.context.runtime.spawn(work);
    }

    /// Returns once the notices of all the changes that the replies for `keys` have shown are in.
    ///
    /// Ordinary notices come before such a reply. Broadcasts are sent at the end of the server's
    /// turn, just after it, and take one more round trip.
    pub(crate) async fn await_notices(&self, keys: &[&[u8]], deadline: Instant) {
        if self.settings().tracking.is_broadcast() {
            Box::pin(self.run(Ping, keys, deadline)).await;
        }
    }

    async fn run<R: Request>(
        &self,
        request: R,
        keys: &[&[u8]],
        deadline: Instant,
    ) -> PerKey<Result<R::Answer, Error>> {
        let mut discovery = self.discovery.borrow().clone();
        if discovery.is_err() {
            discovery = Box::pin(self.next_discovery(deadline)).await;
        }
        match discovery {
            Ok(topology) => {
                let context = &self.context;
                Dispatch { context, topology: &topology, request, deadline }.run(keys).await
            }
            Err(error) => keys.iter().map(|_| Err(error.clone())).collect(),
        }
    }

    async fn next_discovery(&self, deadline: Instant) -> Discovery {
        let mut discovery = self.discovery.clone();
        let failed = discovery.borrow_and_update().is_err();
        if failed && let Ok(Err(_)) = timeout_at(deadline, discovery.changed()).await {
            return Err(runtime_gone());
        }
        discovery.borrow().clone()
    }
}

async fn discover(context: Arc<Context>, discovery: watch::Sender<Discovery>) {
    let mut backoff = Backoff::new();
    while discovery.borrow().is_err() {
        backoff.wait().await;
        _ = discovery.send_replace(Topology::discover(&context).await.map(Arc::new));
    }
    log::info!("connected to the server, which was down at the start");
}
