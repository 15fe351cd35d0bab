//! What every connection of one cache shares.

use std::sync::Arc;
use std::time::Duration;

use super::wire::{Endpoint, Tracking};
use crate::credentials::CredentialSource;
use crate::lease::Lease;

const BEATS_PER_LEASE: u32 = 3;

pub(crate) struct Settings {
    /// The first is the URL given to `connect`. Nodes that are discovered take its login.
    pub(crate) seeds: Vec<Endpoint>,
    /// The name of the primary, if the seeds are sentinels.
    pub(crate) sentinel: Option<String>,
    pub(crate) credentials: Option<CredentialSource>,
    pub(crate) tracking: Tracking,
    pub(crate) timeout: Duration,
    pub(crate) connect_timeout: Duration,
    pub(crate) max_staleness: Duration,
    pub(crate) start_while_down: bool,
}

impl Settings {
    pub(super) fn heartbeat_period(&self) -> Duration {
        self.max_staleness / BEATS_PER_LEASE
    }

    /// For how long a heartbeat may go unanswered. Values stop being served when the lease runs
    /// out. The connection is given up later if need be, so that it survives one slow reply for
    /// which a caller is still willing to wait.
    pub(super) fn patience(&self) -> Duration {
        self.timeout.max(self.max_staleness)
    }
}

/// What connections tell the cache. A call is made before any later reply is delivered.
pub(crate) trait Notices: Send + Sync {
    fn changed(&self, key: &[u8]);
    /// A lease has been revoked, so its values can be freed.
    fn revoked(&self);
    /// The values of that lease were still wanted.
    fn reset(&self);
    fn reconnected(&self);
    /// The keys for which `lease` vouches.
    fn keys_under(&self, lease: &Arc<Lease>) -> Vec<Box<[u8]>>;
    /// Puts the key's entry under the lease `to`, if `from` still vouches for it.
    fn transfer(&self, key: &[u8], from: &Arc<Lease>, to: &Arc<Lease>);
}
