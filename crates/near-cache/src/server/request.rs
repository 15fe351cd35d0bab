//! The commands for one key, and what their replies mean.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, ServerError, Value};

use crate::clock::Moment;
use crate::lease::{Lease, Voucher};

/// A longer time to live would overflow the server's clock, and is sent as none.
const LONGEST_TTL_MILLIS: u128 = 1 << 62;

/// `KEYS` are the key and its lock. `ARGV` are the token, and then the arguments of `SET`, which
/// comes first because a server that is full refuses only a script's first write.
const SET_IF_LOCKED: &str = "\
if redis.call('GET', KEYS[2]) ~= ARGV[1] then return 0 end
local stored = redis.call('SET', KEYS[1], unpack(ARGV, 2))
redis.call('DEL', KEYS[2])
return stored and 1 or 0";

const DELETE_IF_EQUAL: &str = "\
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])";

/// Something to ask of the server about a key.
pub(super) trait Request: Copy + Sync {
    type Answer: Send;
    /// A write has a connection of its own, and is not sent again after a lost connection.
    const IS_WRITE: bool = false;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd>;

    /// The size of the value that it sends.
    fn value_bytes(self) -> usize {
        0
    }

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

/// When something with `millis` to live ends: counted from before the server measured it, less the
/// unit that it may have rounded. `None` if it has ended.
fn expiry(millis: i64, sent: Moment) -> Option<Moment> {
    match millis {
        -1 => Some(Moment::NEVER),
        1.. => Some(sent + Duration::from_millis(millis as u64 - 1)),
        _ => None,
    }
}

/// The type that a key is read as. As a request, it is the key's contents and its time to live.
///
/// The two commands need no transaction: the first starts the tracking, so a write between them
/// sends a notice, and that keeps the pair from being stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    String,
    Hash,
}

/// What a key holds on the server.
pub(crate) enum Encoded {
    Absent,
    String(Vec<u8>),
    Hash(Vec<EncodedField>),
}

/// A name and a value.
pub(crate) type EncodedField = (Vec<u8>, Vec<u8>);

pub(crate) struct Reading {
    pub(crate) encoded: Encoded,
    pub(crate) sent: Moment,
    pub(crate) voucher: Option<Voucher>,
}

impl Kind {
    fn command_name(self) -> &'static str {
        match self {
            Self::String => "GET",
            Self::Hash => "HGETALL",
        }
    }
}

impl Request for Kind {
    type Answer = Reading;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd> {
        [command(self.command_name(), key), command("PTTL", key)].into_iter()
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        sent: Moment,
        lease: Option<Arc<Lease>>,
    ) -> Result<Reading, Rejection> {
        let (contents, ttl) = (replies.next(), replies.next());
        let encoded = match (self, contents) {
            (Self::String, Some(Value::BulkString(bytes))) => Encoded::String(bytes),
            (Self::String, Some(Value::Nil)) => Encoded::Absent,
            (Self::Hash, Some(Value::Map(pairs))) if pairs.is_empty() => Encoded::Absent,
            (Self::Hash, Some(Value::Map(pairs))) => {
                Encoded::Hash(pairs.into_iter().map(encoded_field).collect::<Result<_, _>>()?)
            }
            (_, other) => return Err(reject(other, self.command_name())),
        };
        let Some(Value::Int(ttl)) = ttl else { return Err(reject(ttl, "PTTL")) };
        let expires = match encoded {
            Encoded::Absent => (ttl == -2).then_some(Moment::NEVER),
            _ => expiry(ttl, sent),
        };
        let voucher = lease.zip(expires).map(|(lease, expires)| Voucher { lease, expires });
        Ok(Reading { encoded, sent, voucher })
    }
}

fn encoded_field(pair: (Value, Value)) -> Result<EncodedField, Rejection> {
    match pair {
        (Value::BulkString(name), Value::BulkString(value)) => Ok((name, value)),
        _ => Err(Rejection::Malformed("HGETALL")),
    }
}

/// When the first of these fields expires, or `None` if one has.
#[derive(Clone, Copy)]
pub(super) struct FieldExpiry<'a>(pub(super) &'a [EncodedField]);

impl Request for FieldExpiry<'_> {
    type Answer = Option<Moment>;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd> {
        let mut command = command("HPTTL", key);
        command.arg("FIELDS").arg(self.0.len());
        for (name, _) in self.0 {
            command.arg(&name[..]);
        }
        [command].into_iter()
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        sent: Moment,
        _: Option<Arc<Lease>>,
    ) -> Result<Option<Moment>, Rejection> {
        let expires = |ttl: &Value| match ttl {
            Value::Int(millis) => expiry(*millis, sent),
            _ => None,
        };
        match replies.next() {
            Some(Value::Array(ttls)) => Ok(ttls.iter().map(expires).min().flatten()),
            Some(Value::Nil) => Ok(None),
            // Before Valkey 9 and Redis 7.4, fields do not expire.
            Some(Value::ServerError(error))
                if error.details().is_some_and(|why| why.starts_with("unknown command")) =>
            {
                Ok(Some(Moment::NEVER))
            }
            other => Err(reject(other, "HPTTL")),
        }
    }
}

/// Its answer is whether it set the key, added the field, or found something to delete.
#[derive(Clone, Copy)]
pub(crate) enum Write<'a> {
    Set { bytes: &'a [u8], ttl: Option<Duration>, when: When<'a> },
    Delete,
    DeleteIfEqual(&'a [u8]),
    SetField { name: &'a [u8], bytes: &'a [u8] },
    DeleteField(&'a [u8]),
}

#[derive(Clone, Copy)]
pub(crate) enum When<'a> {
    Always,
    Absent,
    /// The key is absent and `lock` holds `token`. A lock that holds it is released.
    AbsentAndLocked {
        lock: &'a [u8],
        token: &'a [u8],
    },
}

impl Request for Write<'_> {
    type Answer = bool;
    const IS_WRITE: bool = true;

    fn commands(self, key: &[u8]) -> impl Iterator<Item = Cmd> {
        let mut command = Cmd::new();
        match self {
            Self::Set { bytes, ttl, when } => {
                if let When::AbsentAndLocked { lock, token } = when {
                    command.arg("EVAL").arg(SET_IF_LOCKED).arg(2).arg(key).arg(lock).arg(token);
                } else {
                    command.arg("SET").arg(key);
                }
                let millis = ttl.map(|ttl| ttl.as_millis()).filter(|&ms| ms < LONGEST_TTL_MILLIS);
                command.arg(bytes).arg(millis.map(|millis| ("PX", millis as u64)));
                command.arg((!matches!(when, When::Always)).then_some("NX"))
            }
            Self::Delete => command.arg("DEL").arg(key),
            Self::DeleteIfEqual(bytes) => {
                command.arg("EVAL").arg(DELETE_IF_EQUAL).arg(1).arg(key).arg(bytes)
            }
            Self::SetField { name, bytes } => command.arg("HSET").arg(key).arg(name).arg(bytes),
            Self::DeleteField(name) => command.arg("HDEL").arg(key).arg(name),
        };
        [command].into_iter()
    }

    fn value_bytes(self) -> usize {
        match self {
            Self::Set { bytes, .. } | Self::SetField { bytes, .. } => bytes.len(),
            _ => 0,
        }
    }

    fn answer(
        self,
        replies: &mut impl Iterator<Item = Value>,
        _: Moment,
        _: Option<Arc<Lease>>,
    ) -> Result<bool, Rejection> {
        let has_two_keys = matches!(self, Self::Set { when: When::AbsentAndLocked { .. }, .. });
        match replies.next() {
            Some(Value::Okay | Value::Int(1)) => Ok(true),
            Some(Value::Nil | Value::Int(0)) => Ok(false),
            // It would be refused for as long as the slot migrates, since one of the keys is absent.
            Some(Value::ServerError(why)) if has_two_keys && why.code() == "TRYAGAIN" => Ok(false),
            other => Err(reject(other, "a write")),
        }
    }
}

/// A round trip, and nothing more. Its key only chooses the node.
#[derive(Clone, Copy)]
pub(super) struct Ping;

impl Request for Ping {
    type Answer = ();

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
