//! The service, from a client's side of the socket.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};

use hotcache::prefix_l1::{Tiktoken, Tokenizer};
use test_support::{promtool_check, watchdog};

use crate::service::Service;

struct Client(SocketAddr);

impl Client {
    /// Starts a service with one worker, so that its counts are settled between requests.
    fn start() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let (address, service) = (listener.local_addr().unwrap(), Service::new().unwrap());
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

    let client = Client::start();
    let (metrics, json) = watchdog(|| {
        for _ in 0..2 {
            assert_eq!(client.send("POST /v1/count", &prompts[0]), (200, format!("{first}\n")));
        }
        let counts = format!("1 {first}\n2 {second}\n3 {third}\n");
        assert_eq!(client.send("POST /v2/batch", prompts.join("\n")), (200, counts));
        assert_eq!(client.send("GET /v1/count", "").0, 404);
        assert_eq!(client.send("POST /v1/count", b"caf\xe9").0, 400);
        (client.send("GET /metrics", "").1, client.send("GET /metrics.json", "").1)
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
    let jobs = &serde_json::from_str::<serde_json::Value>(&json).unwrap()["jobs"];
    let figures = ["misses", "entries", "bytes"].map(|name| jobs[name].as_u64());
    assert_eq!(figures, [Some(3), Some(0), Some(0)], "a closed batch keeps no memory");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_figures_of_all_five_caches() {
    let (status, metrics) = watchdog(|| Client::start().send("GET /metrics", ""));
    assert_eq!(status, 200);
    assert_eq!(metrics.lines().filter(|line| line.starts_with("cache_size{")).count(), 5);
    promtool_check(&metrics);
}
