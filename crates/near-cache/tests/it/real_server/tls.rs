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

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_server_that_demands_a_client_certificate_gets_one() {
    let identity = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let [host, client] = [identity(), identity()];
    let dir = tempfile::tempdir().unwrap();
    let file = |name: &str, pem: String| {
        fs::write(dir.path().join(name), pem).unwrap();
        dir.path().join(name).display().to_string()
    };
    let port = Port::reserve();
    let options: [[&str; 2]; 4] = [
        ["--tls-port", &port.number().to_string()],
        ["--tls-cert-file", &file("cert", host.cert.pem())],
        ["--tls-key-file", &file("key", host.signing_key.serialize_pem())],
        ["--tls-ca-cert-file", &file("clients", client.cert.pem())],
    ];
    let server = Server::with(options.as_flattened());
    let url = format!("rediss://127.0.0.1:{}", port.number());
    let trusting = patient().root_certificates(host.cert.pem());
    assert!(matches!(trusting.clone().connect(&url).await, Err(Error::Connection(_))));

    let showing = |key: String| trusting.clone().client_certificate(client.cert.pem(), key);
    let builder = showing(client.signing_key.serialize_pem());
    let cache = builder.clone().connect(&url).await.unwrap();
    cache.set("k", "ours").await.unwrap();
    warm(&cache, "k").await;
    server.run::<()>("SET k theirs");
    sees(&cache, "k", Some("theirs")).await;

    let faults = [
        (showing(host.signing_key.serialize_pem()), url.clone(), "not the certificate's"),
        (showing("no key".into()), url.clone(), "private key"),
        (builder, server.url(), "rediss://"),
    ];
    for (builder, url, cause) in faults {
        let error = builder.connect(url).await.unwrap_err();
        assert!(matches!(error, Error::Config(ConfigError::ClientCertificate(_))), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
}
