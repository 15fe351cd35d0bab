//! Where a server is, and how to log in to it.

use std::fmt;

use redis::io::tcp::TcpSettings;
use redis::{ConnectionInfo, IntoConnectionInfo, ProtocolVersion, RedisError};

use crate::Error;

#[derive(Clone)]
pub(crate) struct Endpoint(ConnectionInfo);

impl Endpoint {
    /// No error quotes the URL, since a password can be anywhere in a malformed one.
    pub(crate) fn parse(url: &str) -> Result<Self, Error> {
        let invalid = |why: &str| Error::InvalidUrl(why.to_owned());
        let parsed = redis::parse_redis_url(url).ok_or_else(|| {
            invalid(
                "expected redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], rediss:// or unix://",
            )
        })?;
        // Part of such a password would be taken for the host and the port.
        let tail = [Some(parsed.path()), parsed.query(), parsed.fragment()];
        if parsed.has_host() && tail.iter().flatten().any(|part| part.contains('@')) {
            return Err(invalid("a '/', '?' or '#' in the password must be percent-encoded"));
        }
        if cfg!(not(feature = "tls")) && matches!(parsed.scheme(), "rediss" | "valkeys") {
            return Err(invalid("TLS needs the `tls` feature of near-cache"));
        }
        let info = parsed.into_connection_info().map_err(|error| invalid(&summary(&error)))?;
        let login = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
        let tcp = TcpSettings::default().set_nodelay(true);
        Ok(Self(info.set_redis_settings(login).set_tcp_settings(tcp)))
    }

    pub(super) fn info(&self) -> ConnectionInfo {
        self.0.clone()
    }

    pub(super) fn password(&self) -> Option<&str> {
        self.0.redis_settings().password()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.addr().fmt(f)
    }
}

/// The fixed first part of an error's text, without the detail that may quote its input.
fn summary(error: &RedisError) -> String {
    let mut text = error.to_string();
    text.truncate(text.find(" - ").unwrap_or(text.len()));
    text
}

#[cfg(feature = "tls")]
pub(crate) use tls::Pem;

#[cfg(feature = "tls")]
mod tls {
    use redis::{Client, ConnectionAddr, TlsCertificates};
    use rustls::pki_types::CertificateDer;
    use rustls::pki_types::pem::PemObject;

    use super::{Endpoint, fmt, summary};
    use crate::ConfigError;

    /// Not printed, because such a file often holds a private key too.
    #[derive(Clone)]
    pub(crate) struct Pem(pub(crate) Vec<u8>);

    impl fmt::Debug for Pem {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "{} bytes", self.0.len())
        }
    }

    impl Endpoint {
        pub(crate) fn prepare_tls(self, roots: Option<Pem>) -> Result<Self, ConfigError> {
            if matches!(self.0.addr(), ConnectionAddr::TcpTls { .. }) {
                // With two providers in the build and none installed, `rustls` would panic.
                #[allow(deprecated, reason = "only a fallback: the user's own provider wins")]
                let ring = rustls::crypto::ring::default_provider();
                _ = ring.install_default();
            }
            let Some(Pem(roots)) = roots else { return Ok(self) };
            if CertificateDer::pem_slice_iter(&roots).next().is_none() {
                return Err(ConfigError::RootCertificates("no PEM certificate in it".into()));
            }
            let certificates = TlsCertificates { client_tls: None, root_cert: Some(roots) };
            match Client::build_with_tls(self.0, certificates) {
                Ok(client) => Ok(Self(client.get_connection_info().clone())),
                Err(error) => Err(ConfigError::RootCertificates(summary(&error))),
            }
        }
    }
}
