//! What a URL says of the user and the database, and credentials from a callback.

use std::sync::{Arc, Mutex};

use near_cache::{Credentials, Error, NearCache};
use test_server::Server;

use crate::support::{patient, until, warm};

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn a_database_parameter_and_a_user_with_no_password_are_honoured() {
    let server = Server::start();
    server.run::<()>("ACL SETUSER open on nopass ~open:* +@all");
    server.run::<()>("ACL SETUSER closed on >secret ~* +@all");
    let url = |user| format!("redis://{user}@127.0.0.1:{}?db=3&ssl=false", server.port());
    let cache = NearCache::connect(url("open")).await.unwrap();
    cache.set("open:1", "v").await.unwrap();
    assert!(server.run::<String>("INFO keyspace").contains("db3:keys=1"));
    assert!(matches!(cache.get("other").await, Err(Error::Denied(_))));
    assert!(matches!(NearCache::connect(url("closed")).await, Err(Error::Authentication(_))));
}

#[tokio::test]
#[ignore = "needs a server: apt install redis-server"]
async fn each_new_connection_asks_the_callback_which_may_fail_or_panic() {
    let server = Server::start();
    server.run::<()>("ACL SETUSER app on >first ~* +@all");
    let token = Arc::new(Mutex::new("first"));
    let current = Arc::clone(&token);
    let builder = patient().credentials(move || {
        let token = *current.lock().unwrap();
        async move {
            match token {
                "fail" => Err("no token today"),
                "panic" => panic!("in the callback"),
                token => Ok(Credentials::new("app", token)),
            }
        }
    });
    let cache = builder.connect(server.url()).await.unwrap();
    server.run::<()>("ACL SETUSER app resetpass >second");
    for (fault, words) in [("fail", "no token today"), ("panic", "panicked")] {
        *token.lock().unwrap() = fault;
        server.run::<()>("CLIENT KILL USER app");
        let names_it = |e| matches!(e, Error::Credentials(why) if why.to_string().contains(words));
        until(words, async || cache.get("k").await.is_err_and(names_it)).await;
    }
    *token.lock().unwrap() = "second";
    warm(&cache, "k").await;
    cache.set("k", "v").await.unwrap();
    assert_eq!(server.run::<String>("CLIENT LIST").matches("user=app").count(), 2);
}
