//! Which changes the server announces.

use redis::Cmd;

/// Changes to keys that were read, or to keys under these prefixes.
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

    pub(crate) fn is_broadcast(&self) -> bool {
        !self.prefixes.is_empty()
    }

    pub(crate) fn covers(&self, key: &[u8]) -> bool {
        !self.is_broadcast() || self.prefixes.iter().any(|prefix| key.starts_with(prefix))
    }

    /// Without `NOLOOP`, under which a client's own write would end the key's tracking in silence.
    pub(crate) fn command(&self) -> Cmd {
        let mut command = redis::cmd("CLIENT");
        command.arg("TRACKING").arg("ON").arg(self.is_broadcast().then_some("BCAST"));
        for prefix in &self.prefixes {
            command.arg("PREFIX").arg(&prefix[..]);
        }
        command
    }
}
