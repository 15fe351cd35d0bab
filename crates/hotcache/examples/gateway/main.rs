//! A small HTTP service on loopback that uses every cache.
//!
//! ```text
//! cargo run -p hotcache --example gateway --features full,tiktoken [PORT] [URL]
//! curl -d 'Why is the sky blue?' 127.0.0.1:8080/v1/count
//! printf 'One prompt\nAnd another\n' | curl --data-binary @- 127.0.0.1:8080/v1/batch
//! curl 127.0.0.1:8080/metrics
//! ```
//!
//! With the URL of a Valkey or Redis server, or of any node of a cluster, it also keeps notes, which
//! all of its copies share:
//!
//! ```text
//! curl -X PUT -d 'Be brief.' 127.0.0.1:8080/v1/notes/system
//! curl 127.0.0.1:8081/v1/notes/system
//! curl -X DELETE 127.0.0.1:8081/v1/notes/system
//! ```

mod http;
mod notes;
mod service;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result};

use crate::service::Service;

const WORKERS: usize = 4;

fn main() -> Result<()> {
    let (urls, ports): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|arg| arg.contains("://"));
    let port = ports.first().map_or(Ok(8080), |port| port.parse()).context("PORT")?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    let service = Service::new(urls.first().map(String::as_str))?;
    println!("listening on http://{}", listener.local_addr()?);
    std::thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| service.serve(&listener));
        }
    });
    Ok(())
}
