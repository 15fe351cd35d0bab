//! What can go wrong.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// An error from your own loader, encoder or decoder.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a call failed. No variant holds a password.
///
/// It is `Clone` because callers that share a request share its error. Keys that are not UTF-8 are
/// given with replacement characters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// An option of the builder is out of range.
    Config(ConfigError),
    /// The URL cannot be used, for this reason.
    InvalidUrl(String),
    /// The server wants a password, or refused the user or the password.
    Authentication(String),
    /// The server lacks RESP3 or `CLIENT TRACKING`, which came with Redis 6.
    TrackingUnsupported(String),
    /// A node of a cluster answered where the cache had found one server, or where sentinels named
    /// one. Connect again to use it as a cluster. Nothing was written.
    ClusterUnsupported(String),
    /// The user may not run this command, or not on this key. It holds the server's words.
    Denied(String),
    /// The key holds another type than the call is for, such as a list, or a hash for `get`.
    WrongType {
        /// The key.
        key: String,
    },
    /// The server could not be reached, or the connection broke. Nothing was written.
    Connection(String),
    /// The server did not answer within this time. Nothing was written.
    Timeout(Duration),
    /// A write was sent and no answer came, so it may or may not take effect. The local value has
    /// been dropped, and the write is not sent again.
    Unconfirmed {
        /// The key.
        key: String,
        /// The timeout, or what broke the connection.
        cause: Box<Error>,
    },
    /// Any other refusal, such as `OOM` or `READONLY`, in the server's words.
    Server(String),
    /// A time to live is below the server's unit of 1 ms.
    InvalidTtl(Duration),
    /// The value could not be encoded.
    Encode(Arc<dyn std::error::Error + Send + Sync>),
    /// The key's bytes could not be decoded.
    Decode {
        /// The key.
        key: String,
        /// What the decoder said.
        source: Arc<dyn std::error::Error + Send + Sync>,
    },
    /// The loader failed with this error, which `downcast_ref` gives back.
    Load(Arc<dyn std::error::Error + Send + Sync>),
    /// An address is a Sentinel's and [`Builder::sentinel`](crate::Builder::sentinel) was not
    /// called, or the reverse, or the sentinels do not know the name.
    Sentinel(String),
    /// The callback of [`Builder::credentials`](crate::Builder::credentials) failed or panicked.
    Credentials(Arc<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Whether the server is down, full or read-only, which may pass, rather than misconfigured.
    pub(crate) fn is_outage(&self) -> bool {
        match self {
            Self::Connection(_) | Self::Timeout(_) => true,
            Self::Unconfirmed { .. } | Self::Credentials(_) => true,
            // A server's states have codes of their own, but for this one.
            Self::Server(why) => !why.starts_with("ERR") || why.starts_with("ERR max number"),
            _ => false,
        }
    }
}

/// A key, as errors give it.
pub(crate) fn key_name(key: &[u8]) -> String {
    String::from_utf8_lossy(key).into_owned()
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config(error) => error.fmt(f),
            Self::InvalidUrl(why) => write!(f, "invalid URL: {why}"),
            Self::Authentication(why) => write!(f, "authentication failed: {why}"),
            Self::TrackingUnsupported(why) => write!(f, "the server has no client tracking: {why}"),
            Self::ClusterUnsupported(why) => write!(f, "a cluster is not supported here: {why}"),
            Self::Denied(why) => write!(f, "permission denied: {why}"),
            Self::WrongType { key } => write!(f, "key {key:?} has the wrong type for this call"),
            Self::Connection(why) => write!(f, "connection failed: {why}"),
            Self::Timeout(limit) => write!(f, "timed out: no answer from the server in {limit:?}"),
            Self::Unconfirmed { key, cause } => {
                write!(f, "the write to {key:?} may or may not take effect: {cause}")
            }
            Self::Server(why) => write!(f, "the server refused: {why}"),
            Self::InvalidTtl(ttl) => write!(f, "a time to live of {ttl:?} is below 1 ms"),
            Self::Encode(source) => write!(f, "cannot encode the value: {source}"),
            Self::Decode { key, source } => write!(f, "cannot decode key {key:?}: {source}"),
            Self::Load(source) => write!(f, "the loader failed: {source}"),
            Self::Sentinel(why) => write!(f, "wrong use of Sentinel: {why}"),
            Self::Credentials(source) => write!(f, "the credentials callback failed: {source}"),
        }
    }
}

// Each message already includes its cause, so none is given as a source too.
impl std::error::Error for Error {}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Config(error)
    }
}

/// Why a [`Builder`](crate::Builder)'s options were refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// `timeout` is zero.
    ZeroTimeout,
    /// `connect_timeout` is zero.
    ZeroConnectTimeout,
    /// `max_staleness` is too short for a heartbeat to renew.
    StalenessTooShort {
        /// What was asked for.
        max_staleness: Duration,
        /// The least that is allowed.
        least: Duration,
    },
    /// `root_certificates` cannot be used, for this reason.
    RootCertificates(String),
    /// The local cache could not be made, for this reason.
    Local(String),
    /// `client_certificate` cannot be used, for this reason.
    ClientCertificate(String),
    /// The time given to `shared_loads` is below the server's unit of 1 ms.
    LockTooShort(Duration),
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ZeroTimeout => f.write_str("timeout must be above zero"),
            Self::ZeroConnectTimeout => f.write_str("connect_timeout must be above zero"),
            Self::StalenessTooShort { max_staleness, least } => {
                write!(f, "max_staleness is {max_staleness:?}, and must be at least {least:?}")
            }
            Self::RootCertificates(why) => write!(f, "root_certificates cannot be used: {why}"),
            Self::Local(why) => write!(f, "cannot make the local cache: {why}"),
            Self::ClientCertificate(why) => write!(f, "client_certificate cannot be used: {why}"),
            Self::LockTooShort(lapse) => {
                write!(f, "shared_loads is {lapse:?}, and must be at least 1ms")
            }
        }
    }
}

impl std::error::Error for ConfigError {}
