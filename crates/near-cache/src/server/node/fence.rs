//! Keeps a write whose fate is unknown from landing on top of a later one.
//!
//! On one connection, writes run in order. So a connection with an unanswered write is remembered,
//! and a write that reaches the same server by another connection has it killed first.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redis::{Pipeline, Value};

use crate::Error;
use crate::server::wire::Connection;

/// The connections to a server that never comes back would otherwise be remembered for ever.
const MOST_REMEMBERED: usize = 1024;

/// A connection on which a write may still arrive. A client id means something only to one process.
#[derive(Clone, PartialEq, Eq)]
struct Unsettled {
    run_id: Arc<str>,
    client_id: u64,
    /// How many writes have been abandoned on it.
    writes: u64,
}

impl Unsettled {
    fn is_on_server_of(&self, connection: &Connection) -> bool {
        connection.run_id.as_ref() == Some(&self.run_id)
    }

    fn is(&self, connection: &Connection) -> bool {
        self.is_on_server_of(connection) && connection.greeting.client_id == Some(self.client_id)
    }
}

#[derive(Default)]
pub(super) struct Fence {
    unsettled: Mutex<VecDeque<Unsettled>>,
}

/// Remembers the connection if a write ends with no answer, by an error or a dropped future.
struct WriteGuard<'a> {
    fence: &'a Fence,
    connection: &'a Connection,
    answered: bool,
}

impl Drop for WriteGuard<'_> {
    fn drop(&mut self) {
        if !self.answered {
            self.fence.remember(self.connection);
        }
    }
}

impl Fence {
    /// Sends `writes`, behind the commands that end the server's other unsettled connections.
    pub(super) async fn write(
        &self,
        connection: &Connection,
        writes: Pipeline,
    ) -> Result<Vec<Value>, Error> {
        let is_other = |old: &&Unsettled| old.is_on_server_of(connection) && !old.is(connection);
        let others: Vec<_> = self.lock().iter().filter(is_other).cloned().collect();
        let pipeline = if others.is_empty() { writes } else { kill_first(&others, &writes) };

        let mut guard = WriteGuard { fence: self, connection, answered: false };
        let mut replies = connection.send(&pipeline).await?;
        guard.answered = true;

        for (other, reply) in others.iter().zip(replies.drain(..others.len())) {
            if let Value::ServerError(error) = reply {
                if !matches!(error.code(), "NOPERM" | "ERR") {
                    // The server is busy or loading, so the next write tries again.
                    continue;
                }
                let server = &connection.endpoint;
                log::warn!("{server} refused CLIENT KILL, so an unconfirmed write may land late");
            }
            self.lock().retain(|old| old != other);
        }
        Ok(replies)
    }

    /// A round trip, whose answer shows that every earlier write on the connection has run.
    pub(super) async fn settle(&self, connection: &Connection) -> Result<(), Error> {
        let before = self.lock().iter().find(|old| old.is(connection)).cloned();
        connection.send(Pipeline::new().cmd("PING")).await?;
        if let Some(before) = before {
            self.lock().retain(|old| *old != before);
        }
        Ok(())
    }

    fn remember(&self, connection: &Connection) {
        let Some(run_id) = connection.run_id.clone() else { return };
        let Some(client_id) = connection.greeting.client_id else { return };
        let mut unsettled = self.lock();
        if let Some(known) = unsettled.iter_mut().find(|old| old.is(connection)) {
            known.writes += 1;
            return;
        }
        if unsettled.len() == MOST_REMEMBERED {
            unsettled.pop_front();
        }
        unsettled.push_back(Unsettled { run_id, client_id, writes: 1 });
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Unsettled>> {
        self.unsettled.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn kill_first(others: &[Unsettled], writes: &Pipeline) -> Pipeline {
    let mut pipeline = Pipeline::new();
    for other in others {
        pipeline.cmd("CLIENT").arg("KILL").arg("ID").arg(other.client_id);
    }
    for write in writes.cmd_iter() {
        pipeline.add_command(write.clone());
    }
    pipeline
}
