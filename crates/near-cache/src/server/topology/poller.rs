//! Asks one sentinel, again and again, who the primary is.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use redis::{Pipeline, Value};
use tokio::sync::mpsc::Sender;
use tokio::time::timeout;

use super::quorum::Opinion;
use crate::Error;
use crate::clock::Moment;
use crate::server::node::Context;
use crate::server::task::Backoff;
use crate::server::wire::refusal::{accepted, unexpected};
use crate::server::wire::reply::{field, number, text};
use crate::server::wire::{Address, Connection, Endpoint, Mode};

const LONGEST_POLL_PAUSE: Duration = Duration::from_millis(500);

/// A sentinel, and what it said.
pub(super) type Answer = (Address, Result<Opinion, Error>);

pub(super) struct Poller {
    pub(super) context: Arc<Context>,
    pub(super) sentinel: Endpoint,
    /// The sentinels' name for the primary.
    pub(super) name: Arc<str>,
    pub(super) answers: Sender<Answer>,
}

impl Poller {
    pub(super) async fn run(self) {
        let mut backoff = Backoff::new();
        loop {
            let Err(error) = self.poll(&mut backoff).await;
            _ = self.answers.send((self.sentinel.address(), Err(error))).await;
            backoff.wait().await;
        }
    }

    async fn poll(&self, backoff: &mut Backoff) -> Result<Infallible, Error> {
        let settings = &self.context.settings;
        // A lease ends `max_staleness` after the vote that it rests on, so votes must be recent.
        let pause = LONGEST_POLL_PAUSE.min(settings.heartbeat_period() / 2);
        let connection = self.context.within_connect_timeout(self.connect()).await?;
        let mut limit = settings.connect_timeout;
        loop {
            let opinion = timeout(limit, self.ask(&connection)).await;
            let opinion = opinion.map_err(|_| Error::Timeout(limit))??;
            _ = self.answers.send((self.sentinel.address(), Ok(opinion))).await;
            backoff.reset();
            limit = settings.patience();
            _ = timeout(pause, connection.ended()).await;
        }
    }

    /// The URL's login may be only the primary's, so a sentinel that refuses it is tried without.
    async fn connect(&self) -> Result<Connection, Error> {
        let connection = match Connection::open(self.sentinel.clone(), None).await {
            Err(refusal @ Error::Authentication(_)) if self.sentinel.password().is_some() => {
                Connection::open(self.sentinel.without_login(), None).await.or(Err(refusal))?
            }
            opened => opened?,
        };
        if connection.greeting.mode != Mode::Sentinel {
            return Err(Error::Sentinel(format!("{} is not a Sentinel", self.sentinel)));
        }
        Ok(connection)
    }

    async fn ask(&self, connection: &Connection) -> Result<Opinion, Error> {
        let Self { sentinel, name, .. } = self;
        let mut pipeline = Pipeline::new();
        // The epoch comes first, so that a failover in between cannot lend it to the old primary.
        for question in ["MASTER", "GET-MASTER-ADDR-BY-NAME", "SENTINELS"] {
            pipeline.cmd("SENTINEL").arg(question).arg(&**name);
        }
        pipeline.cmd("SENTINEL").arg("MYID");
        let asked = Moment::now();
        let [state, primary, peers, id] = connection.ask(&pipeline).await?;
        if primary == Value::Nil {
            return Err(Error::Sentinel(format!("{sentinel} knows no primary called {name:?}")));
        }
        let (state, primary, peers) = (accepted(state)?, accepted(primary)?, accepted(peers)?);
        // `MYID` came with Redis 6.2.
        let id = text(&id).or(connection.run_id.as_deref());
        let id = id.map_or_else(|| sentinel.to_string(), str::to_owned);
        let here = sentinel.address();
        let address = |host, port| here.resolve(text(host)?, number(port)?);
        let opinion = || {
            let [host, port] = primary.as_sequence()? else { return None };
            let peers = peers.as_sequence()?.iter();
            let peers = peers.filter_map(|peer| address(field(peer, "ip")?, field(peer, "port")?));
            let epoch = number(field(&state, "config-epoch")?)?;
            Some(Opinion {
                id,
                primary: address(host, port)?,
                epoch,
                peers: peers.collect(),
                asked,
            })
        };
        opinion().ok_or_else(|| unexpected("SENTINEL"))
    }
}
