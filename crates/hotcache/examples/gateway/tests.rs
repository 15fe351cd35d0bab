//! The service, from a client's side of the socket.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};

use hotcache::prefix_l1::{Tiktoken, Tokenizer};
use test_support::{promtool_check, watchdog};

use crate::service::Service;

struct Client(SocketAddr);

impl Client {
    /// Starts a service with one worker, so that its counts are settled between requests.
    fn start(server: Option<&str>) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let (address, service) = (listener.local_addr().unwrap(), Service::new(server).unwrap());
        std::thread::spawn(move || service.serve(&listener));
        Self(address)
    }

    fn send(&self, line: &str, body: impl AsRef<[u8]>) -> (u16, String) {
        let body = body.as_ref();
        let mut stream = TcpStream::connect(self.0).unwrap();
        let head = format!("{line} HTTP/1.1\r\nContent-Length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }
}

#[test]
fn answers_are_right_and_every_cache_counts_its_part() {
    let tokenizer = Tiktoken::o200k().unwrap();
    let system = "You are a careful assistant. Answer briefly. ".repeat(200);
    let prompts = ["Why?", "How do tides work?", "空はなぜ青い?"].map(|q| format!("{system}{q}"));
    let [first, second, third] = prompts.each_ref().map(|p| tokenizer.tokenize(p).unwrap().len());

    let client = Client::start(None);
    let metrics = watchdog(|| {
        for _ in 0..2 {
            assert_eq!(client.send("POST /v1/count", &prompts[0]), (200, format!("{first}\n")));
        }
        let counts = format!("1 {first}\n2 {second}\n3 {third}\n");
        assert_eq!(client.send("POST /v2/batch", prompts.join("\n")), (200, counts));
        assert_eq!(client.send("GET /v1/count", "").0, 404);
        assert_eq!(client.send("POST /v1/count", b"caf\xe9").0, 400);
        client.send("GET /metrics", "").1
    });

    // 1 + 1 + 2 + 4 + 3 patterns were tried, and six requests took a buffer.
    let expected = [("routes", 7, 4), ("answers", 2, 3), ("tokens", 2, 1), ("buffers", 5, 1)];
    for (cache, hits, misses) in expected {
        for (result, count) in [("hit", hits), ("miss", misses)] {
            let series =
                format!(r#"cache_gets_total{{cache="{cache}",result="{result}"}} {count}"#);
            assert!(metrics.lines().any(|line| line == series), "no {series} in\n{metrics}");
        }
    }
}

#[test]
fn a_request_lives_in_a_region_that_ends_with_it() {
    let client = Client::start(None);
    let held_bytes = || {
        let json = client.send("GET /metrics.json", "").1;
        let jobs = &serde_json::from_str::<serde_json::Value>(&json).unwrap()["jobs"];
        jobs["bytes"].as_f64().unwrap() - jobs["figures"]["warm_bytes"].as_f64().unwrap()
    };
    watchdog(|| {
        let own_region = held_bytes();
        assert!(own_region > 0.0);
        let (status, counts) = client.send("POST /v1/batch", "Why?\n".repeat(20_000));
        assert_eq!((status, counts.lines().count()), (200, 20_000));
        assert!(held_bytes() <= 2.0 * own_region);
    });
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_figures_of_all_five_caches() {
    let (status, metrics) = watchdog(|| Client::start(None).send("GET /metrics", ""));
    assert_eq!(status, 200);
    assert_eq!(metrics.lines().filter(|line| line.starts_with("cache_size{")).count(), 5);
    promtool_check(&metrics);
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn real_server_lets_two_copies_see_each_others_writes() {
    let server = test_server::Server::start();
    let copies = [(); 2].map(|()| Client::start(Some(&server.url())));
    let read = |copy: &Client| copy.send("GET /v1/notes/system", "");
    watchdog(|| {
        assert_eq!(read(&copies[1]).0, 404);
        for turn in 0..4 {
            let (writer, reader, note) =
                (&copies[turn % 2], &copies[1 - turn % 2], turn.to_string());
            assert_eq!(writer.send("PUT /v1/notes/system", &note).0, 200);
            assert_eq!(read(writer), (200, note.clone()));
            while read(reader) != (200, note.clone()) {}
        }
        assert_eq!(copies[0].send("DELETE /v1/notes/system", "").0, 200);
        while read(&copies[1]).0 != 404 {}

        let requests = server.calls("get");
        (0..20).for_each(|_| assert_eq!(read(&copies[1]).0, 404));
        assert!(server.calls("get") <= requests + 1, "repeated reads are local");
        assert!(copies[1].send("GET /metrics", "").1.contains(r#"cache="notes""#));
    });
}

#[test]
#[ignore = "needs a server: apt install redis-server"]
fn real_server_cluster_holds_the_notes_of_copies_that_were_given_different_nodes() {
    let cluster = test_server::Cluster::start(3, 0, &[]);
    let [writer, reader] = [0, 1].map(|node| Client::start(Some(&cluster.nodes[node].url())));
    watchdog(|| {
        for note in (0..20).map(|number| number.to_string()) {
            assert_eq!(reader.send(&format!("GET /v1/notes/{note}"), "").0, 404);
            assert_eq!(writer.send(&format!("PUT /v1/notes/{note}"), &note).0, 200);
            while reader.send(&format!("GET /v1/notes/{note}"), "") != (200, note.clone()) {}
        }
    });
    assert!(cluster.nodes.iter().all(|node| node.run::<u32>("DBSIZE") > 0));
}
