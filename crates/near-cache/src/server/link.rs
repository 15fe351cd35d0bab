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
use super::settings::Settings;
use super::slots::{Shard, SlotSet, shards, text};
use super::trust::Trust;
use crate::Error;
use crate::clock::Moment;

pub(super) struct Link {
    connection: MultiplexedConnection,
    pub(super) endpoint: Endpoint,
    pub(super) trust: Arc<Trust>,
    pub(super) clustered: bool,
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
        let mut link = Self { connection, endpoint: endpoint.clone(), trust, clustered: false };

        let mut pipeline = Pipeline::new();
        pipeline.cmd("HELLO").arg(3).add_command(tracking);
        let [hello, tracking] = link.ask(&pipeline).await?;
        let hello = accepted(hello)?;
        accepted(tracking).map_err(|error| match error {
            Error::Server(words) if words.starts_with("ERR") => Error::TrackingUnsupported(words),
            error => error,
        })?;
        link.clustered = (hello.as_map_iter().ok_or_else(|| unexpected("HELLO"))?)
            .any(|(name, value)| (text(name), text(value)) == (Some("mode"), Some("cluster")));
        Ok(link)
    }

    pub(super) async fn open(
        endpoint: &Endpoint,
        settings: &Settings,
        trust: Trust,
    ) -> Result<Self, Error> {
        let trust = Arc::new(trust);
        let open = async {
            let link = Self::handshake(endpoint, settings.tracking.command(), trust).await?;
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
    /// Returns whether the node's slots have changed.
    pub(super) async fn beat(&self, settings: &Settings) -> Result<bool, Error> {
        let until = Moment::now() + settings.max_staleness;
        let mut pipeline = Pipeline::new();
        let slots = if self.clustered {
            pipeline.cmd("CLUSTER").arg("INFO").cmd("CLUSTER").arg("NODES");
            let [info, nodes] = self.ask(&pipeline).await?;
            let (info, nodes) = (accepted(info)?, accepted(nodes)?);
            let slots = text(&info).zip(text(&nodes)).and_then(|(i, n)| SlotSet::settled(i, n));
            Some(slots.ok_or_else(|| unexpected("CLUSTER NODES"))?)
        } else {
            let [pong] = self.ask(pipeline.cmd("PING")).await?;
            accepted(pong)?;
            None
        };
        Ok(self.trust.renew(until, slots))
    }

    /// The cluster as this node sees it.
    pub(super) async fn shards(&self) -> Result<Vec<Shard>, Error> {
        let [reply] = self.ask(Pipeline::new().cmd("CLUSTER").arg("SLOTS")).await?;
        shards(&accepted(reply)?, &self.endpoint).ok_or_else(|| unexpected("CLUSTER SLOTS"))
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
