//! Turns the errors of the server and of the `redis` crate into ours.

use redis::{ErrorKind, RedisError, ServerError, Value};

use super::endpoint::Endpoint;
use crate::Error;

pub(crate) fn refusal(error: &ServerError) -> Error {
    classify(error.code(), error.details().unwrap_or_default())
}

/// `reply`, unless it is an error.
pub(crate) fn accepted(reply: Value) -> Result<Value, Error> {
    match reply {
        Value::ServerError(error) => Err(refusal(&error)),
        reply => Ok(reply),
    }
}

pub(crate) fn unexpected(command: &str) -> Error {
    Error::Server(format!("its reply to {command} has an unknown form"))
}

/// In the form of the server's own refusal of a write, since it has the same cause.
pub(crate) fn not_primary(endpoint: &Endpoint) -> Error {
    Error::Server(format!("READONLY {endpoint} is a replica, and a primary is needed"))
}

pub(crate) fn is_read_only(error: &Error) -> bool {
    matches!(error, Error::Server(words) if words.starts_with("READONLY"))
}

pub(crate) fn broken(endpoint: &Endpoint, error: &RedisError) -> Error {
    Error::Connection(format!("{endpoint}: {error}"))
}

/// An error from connecting and logging in.
///
/// A server that does not know `HELLO` quotes its arguments, perhaps cut short, and the password is
/// one of them. So its words are kept only up to the first quotation mark.
pub(crate) fn login(endpoint: &Endpoint, error: &RedisError) -> Error {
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
        Some(password) if !password.is_empty() && words.contains(password) => classify(code, ""),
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

/// The fixed first part of an error's text, without the detail that may quote its input.
pub(super) fn summary(error: &RedisError) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" - ").unwrap_or(text.len()));
    text
}
