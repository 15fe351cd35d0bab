//! Certificates for `rediss://` URLs.

use std::fmt;

use redis::{Client, ClientTlsConfig, TlsCertificates};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::endpoint::Endpoint;
use super::refusal::summary;
use crate::ConfigError;

/// Not printed, because such a file often holds a private key.
#[derive(Clone)]
pub(crate) struct Pem(pub(crate) Vec<u8>);

impl fmt::Debug for Pem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Certificates {
    pub(crate) roots: Option<Pem>,
    /// A chain, and its private key.
    pub(crate) client: Option<(Pem, Pem)>,
}

impl Certificates {
    pub(crate) fn apply(&self, mut endpoint: Endpoint) -> Result<Endpoint, ConfigError> {
        if endpoint.uses_tls() {
            // With two providers in the build and none installed, `rustls` would panic.
            #[allow(deprecated, reason = "only a fallback: the user's own provider wins")]
            let ring = rustls::crypto::ring::default_provider();
            _ = ring.install_default();
        }
        let mut certificates = TlsCertificates { client_tls: None, root_cert: None };
        if let Some((Pem(chain), Pem(key))) = &self.client {
            let invalid = |why: &str| ConfigError::ClientCertificate(why.into());
            check_identity(&endpoint, chain, key).map_err(invalid)?;
            certificates.client_tls =
                Some(ClientTlsConfig { client_cert: chain.clone(), client_key: key.clone() });
        }
        if let Some(Pem(roots)) = &self.roots {
            if CertificateDer::pem_slice_iter(roots).next().is_none() {
                return Err(ConfigError::RootCertificates("no PEM certificate in it".into()));
            }
            certificates.root_cert = Some(roots.clone());
        }
        if self.roots.is_some() || self.client.is_some() {
            let client = Client::build_with_tls(endpoint.info.clone(), certificates);
            let client = client.map_err(|error| ConfigError::RootCertificates(summary(&error)))?;
            endpoint.info = client.get_connection_info().clone();
        }
        Ok(endpoint)
    }
}

fn check_identity(endpoint: &Endpoint, chain: &[u8], key: &[u8]) -> Result<(), &'static str> {
    let provider = CryptoProvider::get_default().filter(|_| endpoint.uses_tls());
    let provider = provider.ok_or("the URL is not rediss://")?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(chain).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or("no PEM certificate in it")?;
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| "no PEM private key in it")?;
    match CertifiedKey::from_der(chain, key, provider) {
        Ok(_) => Ok(()),
        Err(rustls::Error::InconsistentKeys(_)) => Err("the key is not the certificate's"),
        Err(rustls::Error::InvalidCertificate(_)) => Err("it is not valid X.509 version 3"),
        Err(_) => Err("the key's type is not supported"),
    }
}
