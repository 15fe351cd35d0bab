//! Where a server is, and how to log in to it.

use std::fmt;
use std::sync::Arc;

use redis::io::tcp::TcpSettings;
use redis::{ConnectionAddr, ConnectionInfo, ProtocolVersion, RedisConnectionInfo};

/// A host and a port, as servers name each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Address {
    host: Arc<str>,
    port: u16,
}

impl Address {
    pub(crate) fn new(host: &str, port: u16) -> Self {
        Self { host: host.into(), port }
    }

    /// An address that the server here gave. With no host it means its own, and `?` is unknown.
    pub(crate) fn resolve(&self, host: &str, port: u16) -> Option<Self> {
        match host.trim_matches(['[', ']']) {
            _ if port == 0 => None,
            "?" => None,
            "" => Some(Self { host: Arc::clone(&self.host), port }),
            host => Some(Self::new(host, port)),
        }
    }

    /// Like [`resolve`](Self::resolve), for `HOST:PORT`.
    pub(crate) fn resolve_text(&self, text: &str) -> Option<Self> {
        let (host, port) = text.rsplit_once(':')?;
        self.resolve(host, port.parse().ok()?)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[derive(Clone)]
pub(crate) struct Endpoint {
    /// Always for database 0: a sentinel has none, and must be known for one before `SELECT` fails.
    pub(super) info: ConnectionInfo,
    pub(super) database: i64,
}

impl Endpoint {
    pub(super) fn new(info: ConnectionInfo, database: i64) -> Self {
        let login = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3).set_db(0);
        let tcp = TcpSettings::default().set_nodelay(true);
        Self { info: info.set_redis_settings(login).set_tcp_settings(tcp), database }
    }

    pub(crate) fn address(&self) -> Address {
        match self.info.addr() {
            ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
                Address::new(host, *port)
            }
            // A Unix socket's server is on this machine, and has no port.
            _ => Address::new("localhost", 0),
        }
    }

    /// The same login, database and TLS, for another server.
    pub(crate) fn at(&self, address: &Address) -> Self {
        let mut addr = self.info.addr().clone();
        if let ConnectionAddr::TcpTls { host, port, .. } = &mut addr {
            *host = address.host.to_string();
            *port = address.port;
        } else {
            addr = ConnectionAddr::Tcp(address.host.to_string(), address.port);
        }
        Self { info: self.info.clone().set_addr(addr), database: self.database }
    }

    pub(crate) fn with_login(&self, user: &str, password: &str) -> Self {
        let login = RedisConnectionInfo::default().set_username(user).set_password(password);
        Self::new(self.info.clone().set_redis_settings(login), self.database)
    }

    pub(crate) fn without_login(&self) -> Self {
        let login = RedisConnectionInfo::default();
        Self::new(self.info.clone().set_redis_settings(login), self.database)
    }

    pub(super) fn user(&self) -> Option<&str> {
        self.info.redis_settings().username()
    }

    pub(crate) fn password(&self) -> Option<&str> {
        self.info.redis_settings().password()
    }

    pub(super) fn uses_tls(&self) -> bool {
        matches!(self.info.addr(), ConnectionAddr::TcpTls { .. })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.info.addr().fmt(f)
    }
}
