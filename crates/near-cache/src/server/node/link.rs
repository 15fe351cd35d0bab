//! The connections to one server: one that reads, with tracking on, and one that writes.
//!
//! Replies and notices share the reader, and the `redis` crate hands over each notice before it
//! delivers the next reply. So the answer to a heartbeat proves that every change made before the
//! heartbeat was sent has been applied here. Writes go apart, because a server that pauses writes
//! holds up all that follows one on its connection. A link never reconnects: tracking ends with it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use redis::{Pipeline, Value};
use tokio::select;
use tokio::sync::{Notify, SetOnce, watch};

use super::context::Context;
use super::report::Report;
use super::trust::{Grant, Trust};
use crate::Error;
use crate::clock::Moment;
use crate::server::wire::refusal::{accepted, unexpected};
use crate::server::wire::reply::longest_string;
use crate::server::wire::{Connection, Endpoint, Greeting, Mode};

/// A connection's buffers grow to hold its largest value and never shrink. After a value of this
/// size, the connection is replaced.
const LARGE_VALUE_BYTES: usize = 8 << 20;

/// The answer to a heartbeat.
pub(crate) struct Heartbeat {
    /// The answer may have been long on its way, so it proves no later moment than this.
    pub(crate) sent: Moment,
    pub(crate) is_primary: bool,
    /// `None` outside a cluster.
    pub(crate) report: Option<Report>,
}

/// The answer to a pipeline.
pub(crate) struct Replies {
    pub(crate) values: Vec<Value>,
    pub(crate) sent: Moment,
    /// Taken before sending, so that whatever ends the lease meanwhile also disowns the replies.
    pub(crate) grant: Option<Grant>,
}

/// What callers tell the task that keeps the link.
#[derive(Default)]
pub(crate) struct Signals {
    pub(crate) heartbeat_wanted: Notify,
    /// A write was refused by a server that was a replica from the start.
    pub(crate) primary_wanted: Notify,
    pub(super) slow_read: Notify,
    pub(super) large_read: Notify,
    pub(super) large_write: Notify,
}

pub(crate) struct Link {
    pub(super) reader: Arc<Connection>,
    /// `None` for a moment at first: reads need not wait for it.
    pub(super) writer: watch::Sender<Option<Arc<Connection>>>,
    pub(crate) trust: Arc<Trust>,
    pub(crate) signals: Signals,
    /// Set when another link to the same address has taken over.
    pub(super) superseded: SetOnce<()>,
    /// Whether a heartbeat is overdue.
    pub(super) silent: AtomicBool,
    /// Whether the last heartbeat showed the cluster as down.
    cluster_down: AtomicBool,
}

impl Link {
    /// Connects, and takes the first heartbeat. It vouches for nothing until its trust is renewed.
    pub(crate) async fn open(
        context: &Context,
        endpoint: &Endpoint,
    ) -> Result<(Arc<Self>, Heartbeat), Error> {
        let open = async {
            let trust = Arc::new(Trust::new(Arc::clone(&context.notices)));
            let login = context.with_credentials(endpoint).await?;
            let tracking = (&context.settings.tracking, Arc::clone(&trust) as _);
            let reader = Connection::open(login, Some(tracking)).await?;
            if reader.greeting.mode == Mode::Sentinel {
                let advice = "give its primary's name to `Builder::sentinel`";
                return Err(Error::Sentinel(format!("{endpoint} is a Sentinel: {advice}")));
            }
            let link = Arc::new(Self {
                reader: Arc::new(reader),
                writer: watch::Sender::new(None),
                trust,
                signals: Signals::default(),
                superseded: SetOnce::new(),
                silent: AtomicBool::new(false),
                cluster_down: AtomicBool::new(false),
            });
            let heartbeat = link.beat().await?;
            Ok((link, heartbeat))
        };
        context.within_connect_timeout(open).await
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.reader.endpoint
    }

    pub(crate) fn began_as_primary(&self) -> bool {
        self.reader.greeting.is_primary
    }

    /// Why a request would be in vain, as far as heartbeats have shown.
    pub(crate) fn outage(&self) -> Option<Error> {
        if self.silent.load(Relaxed) {
            Some(Error::Connection(format!("{} does not answer", self.endpoint())))
        } else if self.cluster_down.load(Relaxed) {
            Some(cluster_down(self.endpoint()))
        } else {
            None
        }
    }

    pub(super) async fn beat(&self) -> Result<Heartbeat, Error> {
        let sent = Moment::now();
        let mut pipeline = Pipeline::new();
        pipeline.cmd("PING").cmd("HELLO").arg(3);
        if self.reader.greeting.mode != Mode::Cluster {
            let [pong, hello] = self.reader.ask(&pipeline).await?;
            check_pong(pong)?;
            let is_primary = Greeting::parse(hello)?.is_primary;
            return Ok(Heartbeat { sent, is_primary, report: None });
        }
        for subject in ["INFO", "NODES", "SLOTS"] {
            pipeline.cmd("CLUSTER").arg(subject);
        }
        let [pong, hello, info, nodes, slots] = self.reader.ask(&pipeline).await?;
        check_pong(pong)?;
        let is_primary = Greeting::parse(hello)?.is_primary;
        let asked = self.endpoint().address();
        let report = Report::parse(&asked, &accepted(info)?, &accepted(nodes)?, &accepted(slots)?);
        let report = report.ok_or_else(|| unexpected("CLUSTER NODES"))?;
        self.cluster_down.store(!report.is_ok, Relaxed);
        Ok(Heartbeat { sent, is_primary, report: Some(report) })
    }

    /// An error means that the link is lost.
    pub(super) async fn read(&self, pipeline: &Pipeline) -> Result<Replies, Error> {
        let grant = self.trust.grant();
        let sent = Moment::now();
        let values = select! {
            biased;
            values = self.reader.send(pipeline) => values.inspect_err(|_| self.trust.close())?,
            () = self.trust.closed() => return Err(self.lost()),
        };
        if values.iter().any(|value| longest_string(value) >= LARGE_VALUE_BYTES) {
            self.signals.large_read.notify_one();
        }
        Ok(Replies { values, sent, grant })
    }

    /// The connection for writes. An error means that the link is lost.
    pub(crate) async fn writer(&self) -> Result<Arc<Connection>, Error> {
        let mut writers = self.writer.subscribe();
        let writer = select! {
            biased;
            Ok(writer) = writers.wait_for(Option::is_some) => writer.clone(),
            () = self.trust.closed() => None,
            _ = self.superseded.wait() => None,
        };
        writer.filter(|writer| !writer.has_ended()).ok_or_else(|| self.lost())
    }

    /// It waits on even if the link is closed, since only the reply tells what became of the write.
    pub(crate) async fn write(
        &self,
        context: &Context,
        writer: &Connection,
        pipeline: Pipeline,
        value_bytes: usize,
    ) -> Result<Replies, Error> {
        if value_bytes >= LARGE_VALUE_BYTES {
            self.signals.large_write.notify_one();
        }
        let sent = Moment::now();
        let values = context.fence.write(writer, pipeline).await?;
        Ok(Replies { values, sent, grant: None })
    }

    pub(super) fn lost(&self) -> Error {
        Error::Connection(format!("{}: the connection was closed", self.endpoint()))
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.trust.close();
    }
}

pub(crate) fn cluster_down(endpoint: &Endpoint) -> Error {
    Error::Server(format!("CLUSTERDOWN {endpoint} sees the cluster as down"))
}

/// A server that cannot save refuses `PING` along with writes, but it serves reads and notices.
fn check_pong(pong: Value) -> Result<(), Error> {
    match pong {
        Value::ServerError(error) if error.code() == "MISCONF" => Ok(()),
        pong => accepted(pong).map(drop),
    }
}
