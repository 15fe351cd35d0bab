//! The commands for one key, and what their replies mean.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, ServerError, Value};

use super::refusal::{refusal, unexpected};
use crate::Error;
use crate::clock::Moment;
use crate::error::key_name;
use crate::lease::{Lease, Voucher};

/// A longer time to live would overflow the server's clock, and is sent as none.
const LONGEST_TTL_MILLIS: u128 = 1 << 62;

/// Something to ask of the server about a key.
pub(super) trait Request: Copy + Sync {
    type Answer: Send;
    /// Whether it is harmless to send again after a lost connection.
    const REPEATABLE: bool;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd>;

    /// Takes one reply for each of the commands.
    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        sent: Moment,
        lease: Option<Arc<Lease>>,
    ) -> Result<Self::Answer, Rejection>;
}

/// Why a reply is no answer.
pub(super) enum Rejection {
    Refused(ServerError),
    Malformed(&'static str),
}

/// What to do about a [`Rejection`]. The server has run nothing.
pub(super) enum Verdict {
    /// It may work in a moment.
    Later(Error),
    Failed(Error),
}

impl Rejection {
    pub(super) fn verdict(self, key: &[u8]) -> Verdict {
        let error = match self {
            Self::Refused(error) => error,
            Self::Malformed(command) => return Verdict::Failed(unexpected(command)),
        };
        match error.code() {
            "LOADING" => Verdict::Later(refusal(&error)),
            "WRONGTYPE" => Verdict::Failed(Error::WrongType { key: key_name(key) }),
            _ => Verdict::Failed(refusal(&error)),
        }
    }
}

fn reject(reply: Option<Value>, command: &'static str) -> Rejection {
    match reply {
        Some(Value::ServerError(error)) => Rejection::Refused(error),
        _ => Rejection::Malformed(command),
    }
}

fn command(name: &str, key: &[u8]) -> Cmd {
    let mut command = Cmd::with_capacity(2, name.len() + key.len());
    command.arg(name).arg(key);
    command
}

/// A key's value and its time to live.
///
/// The two commands need no transaction: `GET` starts the tracking, so a write between them sends
/// a notice, and that keeps the pair from being stored.
#[derive(Clone, Copy)]
pub(super) struct Read;

pub(crate) struct Reading {
    pub(crate) bytes: Option<Vec<u8>>,
    pub(crate) sent: Moment,
    pub(crate) voucher: Option<Voucher>,
}

impl Request for Read {
    type Answer = Reading;
    const REPEATABLE: bool = true;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd> {
        [command("GET", key), command("PTTL", key)].into_iter()
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        sent: Moment,
        lease: Option<Arc<Lease>>,
    ) -> Result<Reading, Rejection> {
        let (value, ttl) = (replies.next(), replies.next());
        let bytes = match value {
            Some(Value::BulkString(bytes)) => Some(bytes),
            Some(Value::Nil) => None,
            other => return Err(reject(other, "GET")),
        };
        let Some(Value::Int(ttl)) = ttl else { return Err(reject(ttl, "PTTL")) };
        let expires = match (&bytes, ttl) {
            (None, -2) | (Some(_), -1) => Some(Moment::NEVER),
            // Counted from before the server measured it, less the unit that it may have rounded.
            (Some(_), 1..) => Some(sent + Duration::from_millis(ttl as u64 - 1)),
            _ => None,
        };
        let voucher = lease.zip(expires).map(|(lease, expires)| Voucher { lease, expires });
        Ok(Reading { bytes, sent, voucher })
    }
}

/// Its answer is whether the key changed.
#[derive(Clone, Copy)]
pub(crate) enum Write<'a> {
    Set { bytes: &'a [u8], ttl: Option<Duration>, if_absent: bool },
    Delete,
}

impl Request for Write<'_> {
    type Answer = bool;
    const REPEATABLE: bool = false;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd> {
        let Self::Set { bytes, ttl, if_absent } = self else {
            return [command("DEL", key)].into_iter();
        };
        let millis = ttl.map(|ttl| ttl.as_millis()).filter(|&millis| millis < LONGEST_TTL_MILLIS);
        let mut set = command("SET", key);
        set.arg(bytes).arg(millis.map(|millis| ("PX", millis as u64)));
        set.arg(if_absent.then_some("NX"));
        [set].into_iter()
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        _: Moment,
        _: Option<Arc<Lease>>,
    ) -> Result<bool, Rejection> {
        match replies.next() {
            Some(Value::Okay | Value::Int(1)) => Ok(true),
            Some(Value::Nil | Value::Int(0)) => Ok(false),
            other => Err(reject(other, "a write")),
        }
    }
}

/// A round trip, and nothing more. Its key is not sent.
#[derive(Clone, Copy)]
pub(super) struct Ping;

impl Request for Ping {
    type Answer = ();
    const REPEATABLE: bool = true;

    fn commands(self, _: &[u8]) -> impl Iterator<Item = Cmd> {
        [redis::cmd("PING")].into_iter()
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        _: Moment,
        _: Option<Arc<Lease>>,
    ) -> Result<(), Rejection> {
        replies.next().map(drop).ok_or(Rejection::Malformed("PING"))
    }
}
