//! `rediss://`.

use std::fs;

use near_cache::{ConfigError, Error};
use test_server::{Port, Server};

use crate::support::{patient, sees, warm};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn tracking_works_over_tls_and_only_with_a_trusted_certificate() {
    let identity = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (ours, stranger) = (identity(), identity());
    let (dir, port) = (tempfile::tempdir().unwrap(), Port::reserve());
    let [certificate, key] =
        ["cert", "key"].map(|name| dir.path().join(name).display().to_string());
    fs::write(&certificate, ours.cert.pem()).unwrap();
    fs::write(&key, ours.signing_key.serialize_pem()).unwrap();
    let number = port.number().to_string();
    let options = [
        ["--tls-port", &number],
        ["--tls-cert-file", &certificate],
        ["--tls-key-file", &key],
        ["--tls-auth-clients", "no"],
    ];
    let server = Server::with(options.as_flattened());
    let url = format!("rediss://127.0.0.1:{number}");
    let trusting = async |pem: String| patient().root_certificates(pem).connect(&url).await;

    let cache = trusting(ours.cert.pem()).await.unwrap();
    warm(&cache, "k").await;
    server.run::<()>("SET k v");
    sees(&cache, "k", Some("v")).await;
    server.run::<()>("CLIENT KILL TYPE normal");
    server.run::<()>("SET k w");
    sees(&cache, "k", Some("w")).await;

    for error in [trusting(stranger.cert.pem()).await, patient().connect(&url).await] {
        assert!(matches!(&error, Err(Error::Connection(why)) if why.contains("cert")), "{error:?}");
    }
    let error = trusting("no certificate".into()).await;
    assert!(matches!(error, Err(Error::Config(ConfigError::RootCertificates(_)))));
}
