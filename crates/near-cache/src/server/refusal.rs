//! Turns the errors of the server and of the `redis` crate into ours.

use redis::{ErrorKind, RedisError, ServerError, Value};

use super::endpoint::Endpoint;
use crate::Error;

pub(super) fn refusal(error: &ServerError) -> Error {
    classify(error.code(), error.details().unwrap_or_default())
}

/// `reply`, unless it is an error.
pub(super) fn accepted(reply: Value) -> Result<Value, Error> {
    match reply {
        Value::ServerError(error) => Err(refusal(&error)),
        reply => Ok(reply),
    }
}

pub(super) fn unexpected(command: &str) -> Error {
    Error::Server(format!("its reply to {command} has an unknown form"))
}

pub(super) fn broken(endpoint: &Endpoint, error: &RedisError) -> Error {
    Error::Connection(format!("{endpoint}: {error}"))
}

/// An error from connecting and logging in.
///
/// A server that does not know `HELLO` quotes its arguments, perhaps cut short, and the password is
/// one of them. So its words are kept only up to the first quotation mark.
pub(super) fn login(endpoint: &Endpoint, error: &RedisError) -> Error {
    let detail = error.detail().unwrap_or_default();
    let no_resp3 = error.kind() == ErrorKind::RESP3NotSupported
        || error.code() == Some("NOPROTO")
        || detail.starts_with("unknown command");
    if no_resp3 {
        return Error::TrackingUnsupported("it refused HELLO 3, so it lacks RESP3".into());
    }
    let Some(code) = error.code() else { return broken(endpoint, error) };
    let words = detail.split(['\'', '"', '`']).next().unwrap_or_default();
    match endpoint.password() {
        Some(password) if words.contains(password) => classify(code, ""),
        _ => classify(code, words),
    }
}

fn classify(code: &str, detail: &str) -> Error {
    let words = || format!("{code} {detail}").trim_end().to_owned();
    match code {
        "NOAUTH" => Error::Authentication("the server wants a password in the URL".into()),
        "WRONGPASS" => Error::Authentication("wrong user or password, or a disabled user".into()),
        "MOVED" | "ASK" => Error::ClusterUnsupported(format!("the server answered {}", words())),
        "NOPERM" => Error::Denied(words()),
        _ => Error::Server(words()),
    }
}
