//! Addresses, single connections, and the forms of replies.

mod connection;
mod endpoint;
pub(super) mod refusal;
pub(super) mod reply;
#[cfg(feature = "tls")]
mod tls;
mod tracking;
mod url;

pub(super) use self::connection::{Connection, Greeting, Mode, Subscriber};
pub(super) use self::endpoint::Address;
pub(crate) use self::endpoint::Endpoint;
#[cfg(feature = "tls")]
pub(crate) use self::tls::{Certificates, Pem};
pub(crate) use self::tracking::Tracking;
pub(crate) use self::url::parse_urls;
