//! What every connection of one cache shares.

use std::time::Duration;

use redis::Cmd;

use super::endpoint::Endpoint;

pub(crate) struct Settings {
    pub(crate) endpoint: Endpoint,
    pub(crate) tracking: Tracking,
    pub(crate) timeout: Duration,
    pub(crate) connect_timeout: Duration,
    pub(crate) max_staleness: Duration,
}

/// What connections tell the cache. A call is made before any later reply is delivered.
pub(crate) trait Notices: Send + Sync {
    fn changed(&self, key: &[u8]);
    /// A lease has been revoked, so its values can be freed.
    fn revoked(&self);
    fn reconnected(&self);
}

/// Which changes the server announces: to keys that were read, or to keys under these prefixes.
pub(crate) struct Tracking {
    prefixes: Vec<Vec<u8>>,
}

impl Tracking {
    pub(crate) fn new(mut prefixes: Vec<Vec<u8>>) -> Self {
        // The server refuses prefixes that overlap.
        prefixes.sort();
        prefixes.dedup_by(|longer, shorter| longer.starts_with(shorter));
        Self { prefixes }
    }

    pub(super) fn is_broadcast(&self) -> bool {
        !self.prefixes.is_empty()
    }

    pub(super) fn covers(&self, key: &[u8]) -> bool {
        !self.is_broadcast() || self.prefixes.iter().any(|prefix| key.starts_with(prefix))
    }

    /// Without `NOLOOP`, under which a client's own write would end the key's tracking in silence.
    pub(super) fn command(&self) -> Cmd {
        let mut command = redis::cmd("CLIENT");
        command.arg("TRACKING").arg("ON").arg(self.is_broadcast().then_some("BCAST"));
        for prefix in &self.prefixes {
            command.arg("PREFIX").arg(&prefix[..]);
        }
        command
    }
}
