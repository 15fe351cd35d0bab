//! A server that is neither in a cluster nor under Sentinel.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::Error;
use crate::server::node::{Context, Heartbeat, Link, Node, Overseer};
use crate::server::wire::refusal::not_primary;

struct Standalone {
    max_staleness: Duration,
    /// A replica will do only if it is the one address given, and that has never led to a primary.
    needs_primary: AtomicBool,
}

/// `link` leads to the seed at `index`.
pub(super) fn start(
    context: &Arc<Context>,
    index: usize,
    link: Arc<Link>,
    heartbeat: Heartbeat,
) -> Result<Arc<Node>, Error> {
    let mut endpoints = context.settings.seeds.clone();
    endpoints.rotate_left(index);
    let overseer = Standalone {
        max_staleness: context.settings.max_staleness,
        needs_primary: AtomicBool::new(endpoints.len() > 1),
    };
    overseer.admit(&link, heartbeat)?;
    Ok(Node::start(context, endpoints, Arc::new(overseer), Some(link)))
}

impl Overseer for Standalone {
    fn admit(&self, link: &Link, heartbeat: Heartbeat) -> Result<(), Error> {
        refuse_cluster_mode(link, &heartbeat)?;
        if heartbeat.is_primary {
            self.needs_primary.store(true, Relaxed);
        } else if self.needs_primary.load(Relaxed) {
            return Err(not_primary(link.endpoint()));
        }
        link.trust.renew(heartbeat.sent + self.max_staleness, None);
        Ok(())
    }
}

pub(super) fn refuse_cluster_mode(link: &Link, heartbeat: &Heartbeat) -> Result<(), Error> {
    if heartbeat.report.is_some() {
        let why = format!("{} runs in cluster mode, and one server was expected", link.endpoint());
        return Err(Error::ClusterUnsupported(why));
    }
    Ok(())
}
