//! What a node needs to know of the deployment that it is a part of.

use super::link::{Heartbeat, Link};
use crate::Error;

pub(crate) trait Overseer: Send + Sync {
    /// Renews the link's trust as far as the heartbeat warrants. An error gives the link up.
    fn admit(&self, link: &Link, heartbeat: Heartbeat) -> Result<(), Error>;

    /// The node is silent or has no link, so another may have taken its place.
    fn unreachable(&self) {}
}
