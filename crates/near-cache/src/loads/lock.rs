//! The lock on the server through which the copies of a service share a load.
//!
//! A loaded value is stored only while the lock still holds the loader's token, and every write
//! deletes the lock before it touches the key. So a load that began before a write either stores
//! before that write, or not at all.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::Error;
use crate::server::{Server, When, Write};
use crate::slots::name_in_same_slot;

const LABEL: &str = ":near-cache-lock:";

/// A claim to a key's lock. If it is dropped while it may be held, it is released in the background.
pub(super) struct Lock {
    server: Arc<Server>,
    name: Vec<u8>,
    token: String,
    may_be_held: bool,
}

impl Lock {
    pub(super) fn new(server: &Arc<Server>, key: &[u8]) -> Self {
        // Keyed by the system's randomness. `fastrand` can start alike in two processes.
        let [high, low] = [(); 2].map(|()| RandomState::new().hash_one(std::process::id()));
        let token = format!("{high:016x}{low:016x}");
        Self { server: Arc::clone(server), name: name_of(key), token, may_be_held: false }
    }

    pub(super) async fn try_acquire(&mut self, lapse: Duration) -> Result<bool, Error> {
        self.may_be_held = true;
        let set = Write::Set { bytes: self.token.as_bytes(), ttl: Some(lapse), when: When::Absent };
        let result = self.server.write(&self.name, set, deadline(&self.server)).await;
        self.may_be_held = matches!(result, Ok(true) | Err(Error::Unconfirmed { .. }));
        result.map_err(without_doubt)
    }

    /// The condition for storing the loaded value.
    pub(super) fn condition(&self) -> When<'_> {
        When::AbsentAndLocked { lock: &self.name, token: self.token.as_bytes() }
    }

    /// The store has released it.
    pub(super) fn disarm(mut self) {
        self.may_be_held = false;
    }

    /// Returns whether it was still held, so that no write has come since it was acquired.
    pub(super) async fn release(mut self) -> Result<bool, Error> {
        let delete = Write::DeleteIfEqual(self.token.as_bytes());
        let result = self.server.write(&self.name, delete, deadline(&self.server)).await;
        self.may_be_held = false;
        result.map_err(without_doubt)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if !self.may_be_held {
            return;
        }
        let server = Arc::clone(&self.server);
        let name = std::mem::take(&mut self.name);
        let token = std::mem::take(&mut self.token);
        self.server.detach(async move {
            // If this fails, the lock lapses.
            _ = server
                .write(&name, Write::DeleteIfEqual(token.as_bytes()), deadline(&server))
                .await;
        });
    }
}

/// Keeps any copy's load of `key` that is under way from being stored.
///
/// It is a round trip of its own: while a slot migrates, the lock and the key may be on two nodes.
pub(super) async fn revoke(server: &Server, key: &[u8], deadline: Instant) -> Result<(), Error> {
    server.write(&name_of(key), Write::Delete, deadline).await.map(drop).map_err(without_doubt)
}

fn name_of(key: &[u8]) -> Vec<u8> {
    name_in_same_slot(key, LABEL)
}

fn deadline(server: &Server) -> Instant {
    Instant::now() + server.settings().timeout
}

/// Whatever became of the lock, the caller's key has not been written.
fn without_doubt(error: Error) -> Error {
    match error {
        Error::Unconfirmed { cause, .. } => *cause,
        error => error,
    }
}
