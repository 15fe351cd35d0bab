//! One connection with tracking on. It never reconnects, because tracking ends with it.
//!
//! Replies and notices share the connection, and the `redis` crate hands over each notice before it
//! delivers the next reply. So the answer to a heartbeat proves that every change made before the
//! heartbeat was sent has been applied here.

use std::sync::Arc;

use redis::aio::{AsyncPushSender, MultiplexedConnection, SendError};
use redis::{AsyncConnectionConfig, Client, Cmd, Pipeline, PushInfo, PushKind, Value};
use tokio::time::timeout;

use super::endpoint::Endpoint;
use super::refusal::{accepted, broken, login, unexpected};
use super::settings::{Notices, Settings};
use super::trust::Trust;
use crate::Error;
use crate::clock::Moment;

pub(super) struct Link {
    connection: MultiplexedConnection,
    endpoint: Endpoint,
    pub(super) trust: Arc<Trust>,
}

/// Owned by the connection's task, so it is dropped however that ends.
struct Pushes(Arc<Trust>);

impl AsyncPushSender for Pushes {
    fn send(&self, push: PushInfo) -> Result<(), SendError> {
        match (push.kind, &push.data[..]) {
            (PushKind::Invalidate, [Value::Array(keys)]) => {
                for key in keys {
                    match key {
                        Value::BulkString(key) => self.0.changed(key),
                        _ => self.0.reset(),
                    }
                }
            }
            // A flush is announced with a null in place of the keys.
            (PushKind::Invalidate, _) => self.0.reset(),
            (PushKind::Disconnection, _) => self.0.close(),
            _ => {}
        }
        Ok(())
    }
}

impl Drop for Pushes {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Link {
    /// Connects, logs in and turns tracking on. It vouches for nothing before its first heartbeat.
    async fn handshake(
        endpoint: &Endpoint,
        tracking: Cmd,
        trust: Arc<Trust>,
    ) -> Result<Self, Error> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_push_sender(Pushes(Arc::clone(&trust)));
        let client = Client::open(endpoint.info()).map_err(|error| login(endpoint, &error))?;
        let connection = client.get_multiplexed_async_connection_with_config(&config).await;
        let connection = connection.map_err(|error| login(endpoint, &error))?;
        let link = Self { connection, endpoint: endpoint.clone(), trust };

        let mut pipeline = Pipeline::new();
        pipeline.cmd("HELLO").arg(3).add_command(tracking);
        let [hello, tracking] = link.ask(&pipeline).await?;
        // Unlike `INFO` and `CLUSTER`, `HELLO` is open to every user.
        if names_cluster_mode(&accepted(hello)?)? {
            return Err(Error::ClusterUnsupported(format!("{endpoint} runs in cluster mode")));
        }
        accepted(tracking).map_err(|error| match error {
            Error::Server(words) if words.starts_with("ERR") => Error::TrackingUnsupported(words),
            error => error,
        })?;
        Ok(link)
    }

    pub(super) async fn open(
        settings: &Settings,
        notices: &Arc<dyn Notices>,
    ) -> Result<Self, Error> {
        let trust = Arc::new(Trust::new(Arc::clone(notices)));
        let open = async {
            let link =
                Self::handshake(&settings.endpoint, settings.tracking.command(), trust).await?;
            link.beat(settings).await?;
            Ok(link)
        };
        let limit = settings.connect_timeout;
        timeout(limit, open).await.unwrap_or(Err(Error::Timeout(limit)))
    }

    /// One reply for each command. An error means that the link is lost.
    pub(super) async fn send(&self, pipeline: &Pipeline) -> Result<Vec<Value>, Error> {
        let mut connection = self.connection.clone();
        connection.send_packed_commands(pipeline, 0, pipeline.len()).await.map_err(|error| {
            self.trust.close();
            broken(&self.endpoint, &error)
        })
    }

    /// Renews the lease from the moment of sending, since the answer may have been long on its way.
    pub(super) async fn beat(&self, settings: &Settings) -> Result<(), Error> {
        let until = Moment::now() + settings.max_staleness;
        let [pong] = self.ask(Pipeline::new().cmd("PING")).await?;
        accepted(pong)?;
        self.trust.renew(until);
        Ok(())
    }

    async fn ask<const N: usize>(&self, pipeline: &Pipeline) -> Result<[Value; N], Error> {
        self.send(pipeline).await?.try_into().map_err(|_| unexpected("a pipeline"))
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.trust.close();
    }
}

fn names_cluster_mode(hello: &Value) -> Result<bool, Error> {
    let is = |value: &Value, word: &str| match value {
        Value::BulkString(bytes) => bytes == word.as_bytes(),
        Value::SimpleString(text) => text == word,
        _ => false,
    };
    let mut fields = hello.as_map_iter().ok_or_else(|| unexpected("HELLO"))?;
    Ok(fields.any(|(name, value)| is(name, "mode") && is(value, "cluster")))
}
