//! Values that are decoded once.

use std::collections::BTreeMap;
use std::sync::Arc;

use near_cache::{Error, Json};
use serde::{Deserialize, Serialize};
use test_server::Server;

use crate::support::{patient, until};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn hits_share_one_decoded_value_until_it_changes() {
    let server = Server::start();
    let users = patient().values::<Json<User>>().connect(server.url()).await.unwrap();
    let ada = User { name: "ada".into() };
    users.set("k", &ada).await.unwrap();
    assert_eq!(server.run::<String>("GET k"), r#"{"name":"ada"}"#);
    let get = async || users.get("k").await.unwrap().unwrap();
    let (first, second) = (get().await, get().await);
    assert!(*first == ada && Arc::ptr_eq(&first.0, &second.0));

    server.run::<()>(r#"SET k {"name":"alan"}"#);
    until("the change is seen", async || get().await.name == "alan").await;
    let loaded = users.get_or_load("new", None, async || Ok::<_, Error>(Some(ada))).await;
    assert_eq!(loaded.unwrap().unwrap().name, "ada");
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn what_cannot_be_decoded_or_encoded_is_an_error() {
    let server = Server::start();
    let builder = patient().values::<Json<BTreeMap<(u8, u8), u8>>>();
    let grids = builder.connect(server.url()).await.unwrap();
    server.run::<()>("SET k nonsense");
    assert!(matches!(grids.get("k").await, Err(Error::Decode { key, .. }) if key == "k"));
    // JSON has no such keys.
    assert!(matches!(grids.set("k", BTreeMap::from([((1, 2), 3)])).await, Err(Error::Encode(_))));
    assert_eq!(server.run::<String>("GET k"), "nonsense");
}
