//! Keeps a link's connection for writes.
//!
//! It must reach the process that the link reads from, or a read could miss the cache's own write.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::select;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::context::Context;
use super::link::Link;
use crate::Error;
use crate::server::wire::Connection;

/// For how long no large value must pass before its buffers count as unused.
pub(super) const IDLE_BUFFER_TIME: Duration = Duration::from_secs(1);
const PRIMARY_SEARCH_PAUSE: Duration = Duration::from_secs(1);

/// Returns only to give the link up.
pub(super) async fn keep(context: &Context, link: &Link) -> Result<Infallible, Error> {
    let mut writer = open_first(context, link).await;
    loop {
        link.writer.send_replace(Some(Arc::clone(&writer)));
        let can_replace = link.reader.run_id.is_some();
        writer = select! {
            () = writer.ended() => return Err(link.lost()),
            () = stalled(context, &writer) => replacement(context, link).await?,
            next = trimmed(context, link), if can_replace => next,
            () = primary_found(context, link) => {
                return Err(Error::Connection(format!("{} leads to a primary", link.endpoint())));
            }
        };
    }
}

async fn open(context: &Context, link: &Link) -> Result<Arc<Connection>, Error> {
    let open = async {
        let login = context.with_credentials(link.endpoint()).await?;
        Connection::open(login, None).await
    };
    context.within_connect_timeout(open).await.map(Arc::new)
}

/// Without a second connection to the same server, writes share the reader.
async fn open_first(context: &Context, link: &Link) -> Arc<Connection> {
    let why = match open(context, link).await {
        Ok(writer) if writer.is_same_server(&link.reader) != Some(false) => return writer,
        Ok(_) => "a second one reached another server".to_owned(),
        Err(error) => error.to_string(),
    };
    log::warn!("writes to {} share the connection for reads: {why}", link.endpoint());
    Arc::clone(&link.reader)
}

async fn replacement(context: &Context, link: &Link) -> Result<Arc<Connection>, Error> {
    let writer = open(context, link).await?;
    if writer.is_same_server(&link.reader) == Some(true) {
        return Ok(writer);
    }
    Err(Error::Connection(format!("{} may lead to another server now", link.endpoint())))
}

/// Returns when a heartbeat goes unanswered: the connection is dead, or writes are paused.
async fn stalled(context: &Context, writer: &Connection) {
    let settings = &context.settings;
    loop {
        sleep(settings.heartbeat_period().max(settings.timeout / 3)).await;
        if timeout(settings.patience(), context.fence.settle(writer)).await.is_err() {
            return;
        }
    }
}

/// A connection to replace one whose buffers a large value has grown.
async fn trimmed(context: &Context, link: &Link) -> Arc<Connection> {
    loop {
        idle_after(&link.signals.large_write, IDLE_BUFFER_TIME).await;
        if let Ok(writer) = replacement(context, link).await {
            return writer;
        }
    }
}

/// Returns when a write has found a replica, and the address leads to a primary by now.
async fn primary_found(context: &Context, link: &Link) {
    loop {
        link.signals.primary_wanted.notified().await;
        if open(context, link).await.is_ok_and(|other| other.greeting.is_primary) {
            return;
        }
        sleep(PRIMARY_SEARCH_PAUSE).await;
    }
}

/// Waits for `signal`, and then until it has not come for `idle`.
pub(super) async fn idle_after(signal: &Notify, idle: Duration) {
    signal.notified().await;
    while timeout(idle, signal.notified()).await.is_ok() {}
}
