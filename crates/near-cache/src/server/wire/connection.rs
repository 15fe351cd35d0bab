//! One connection of the `redis` crate, logged in. It never reconnects.

use std::sync::Arc;

use redis::aio::{AsyncPushSender, MultiplexedConnection, SendError};
use redis::{AsyncConnectionConfig, Client, Pipeline, PushInfo, PushKind, Value};
use tokio::sync::SetOnce;

use super::endpoint::Endpoint;
use super::refusal::{accepted, broken, login, unexpected};
use super::reply::{field, info_field, number, text};
use super::tracking::Tracking;
use crate::Error;

/// How Redis 6.0.0 to 6.0.5 announce a flush. For a real key of this name a flush is only too much.
const OLD_FLUSH_KEY: &[u8] = b"\0";

/// Hears a tracking connection's notices, each before any later reply is delivered.
pub(crate) trait Subscriber: Send + Sync {
    fn changed(&self, key: &[u8]);
    fn flushed(&self);
    fn disconnected(&self);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Standalone,
    Cluster,
    Sentinel,
}

/// The reply to `HELLO`, which unlike `INFO` and `ROLE` is open to every user.
#[derive(Clone, Copy)]
pub(crate) struct Greeting {
    pub(crate) mode: Mode,
    pub(crate) is_primary: bool,
    pub(crate) client_id: Option<u64>,
}

impl Greeting {
    pub(crate) fn parse(reply: Value) -> Result<Self, Error> {
        let hello = accepted(reply)?;
        if hello.as_map_iter().is_none() {
            return Err(unexpected("HELLO"));
        }
        let mode = match field(&hello, "mode").and_then(text) {
            Some("cluster") => Mode::Cluster,
            Some("sentinel") => Mode::Sentinel,
            _ => Mode::Standalone,
        };
        let is_primary = !matches!(field(&hello, "role").and_then(text), Some("replica" | "slave"));
        Ok(Self { mode, is_primary, client_id: field(&hello, "id").and_then(number) })
    }
}

pub(crate) struct Connection {
    inner: MultiplexedConnection,
    ended: Arc<SetOnce<()>>,
    pub(crate) endpoint: Endpoint,
    pub(crate) greeting: Greeting,
    /// The server process's `run_id`, if the user may run `INFO`.
    pub(crate) run_id: Option<Arc<str>>,
}

impl Connection {
    /// Connects, logs in and selects the database. With `tracking`, it turns that on.
    pub(crate) async fn open(
        endpoint: Endpoint,
        tracking: Option<(&Tracking, Arc<dyn Subscriber>)>,
    ) -> Result<Self, Error> {
        let (tracking, subscriber) = tracking.unzip();
        let ended = Arc::new(SetOnce::new());
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_push_sender(Pushes { subscriber, ended: Arc::clone(&ended) });
        let client = Client::open(endpoint.info.clone()).map_err(|e| login(&endpoint, &e))?;
        let inner = client.get_multiplexed_async_connection_with_config(&config).await;
        let mut inner = inner.map_err(|error| login(&endpoint, &error))?;

        let mut pipeline = Pipeline::new();
        pipeline.cmd("HELLO").arg(3).cmd("INFO").arg("server");
        if endpoint.database != 0 {
            pipeline.cmd("SELECT").arg(endpoint.database);
        }
        if let Some(tracking) = tracking {
            pipeline.add_command(tracking.command());
        }
        let replies = inner.send_packed_commands(&pipeline, 0, pipeline.len()).await;
        let mut replies = replies.map_err(|error| broken(&endpoint, &error))?.into_iter();
        let mut next = || replies.next().ok_or_else(|| unexpected("a pipeline"));

        let greeting = Greeting::parse(next()?)?;
        let run_id = info_field(&next()?, "run_id").map(Arc::from);
        // A sentinel has neither databases nor keys to track.
        let has_keys = greeting.mode != Mode::Sentinel;
        if has_keys && endpoint.database != 0 {
            accepted(next()?)?;
        }
        if has_keys && tracking.is_some() {
            accepted(next()?).map_err(|error| match error {
                Error::Server(why) if why.starts_with("ERR") => Error::TrackingUnsupported(why),
                error => error,
            })?;
        }
        Ok(Self { inner, ended, endpoint, greeting, run_id })
    }

    /// One reply for each command. An error means that the connection is lost.
    pub(crate) async fn send(&self, pipeline: &Pipeline) -> Result<Vec<Value>, Error> {
        let mut inner = self.inner.clone();
        inner.send_packed_commands(pipeline, 0, pipeline.len()).await.map_err(|error| {
            _ = self.ended.set(());
            broken(&self.endpoint, &error)
        })
    }

    pub(crate) async fn ask<const N: usize>(&self, asks: &Pipeline) -> Result<[Value; N], Error> {
        self.send(asks).await?.try_into().map_err(|_| unexpected("a pipeline"))
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended.initialized()
    }

    pub(crate) async fn ended(&self) {
        self.ended.wait().await;
    }

    /// Whether both reach one process, if that can be told. An address may lead to several.
    pub(crate) fn is_same_server(&self, other: &Self) -> Option<bool> {
        Some(self.run_id.as_ref()? == other.run_id.as_ref()?)
    }
}

/// Owned by the connection's task, so it is dropped however that ends.
struct Pushes {
    subscriber: Option<Arc<dyn Subscriber>>,
    ended: Arc<SetOnce<()>>,
}

impl Pushes {
    fn end(&self) {
        if let Some(subscriber) = &self.subscriber {
            subscriber.disconnected();
        }
        _ = self.ended.set(());
    }
}

impl AsyncPushSender for Pushes {
    fn send(&self, push: PushInfo) -> Result<(), SendError> {
        match (push.kind, &self.subscriber) {
            (PushKind::Invalidate, Some(subscriber)) => announce(&push.data, &**subscriber),
            (PushKind::Disconnection, _) => self.end(),
            _ => {}
        }
        Ok(())
    }
}

impl Drop for Pushes {
    fn drop(&mut self) {
        self.end();
    }
}

fn announce(notice: &[Value], subscriber: &dyn Subscriber) {
    // A flush is announced with a null in place of the keys.
    let [Value::Array(keys)] = notice else { return subscriber.flushed() };
    for key in keys {
        match key {
            Value::BulkString(key) if key != OLD_FLUSH_KEY => subscriber.changed(key),
            _ => subscriber.flushed(),
        }
    }
}
