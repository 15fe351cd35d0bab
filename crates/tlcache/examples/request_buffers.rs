//! A reader thread fills a buffer for each request, and a worker thread returns it.

use std::io::Write;
use std::sync::mpsc;
use std::thread;

use tlcache::{ConfigError, Pool};

const REQUESTS: usize = 100_000;

fn main() -> Result<(), ConfigError> {
    let pool = Pool::builder(|| Vec::<u8>::with_capacity(1024))
        .keep(|buffer| buffer.capacity() <= 64 * 1024)
        .reset(Vec::clear)
        .build()?;

    let (sender, receiver) = mpsc::sync_channel(128);
    let bytes: usize = thread::scope(|scope| {
        let pool = &pool;
        scope.spawn(move || {
            for id in 0..REQUESTS {
                let mut buffer = pool.get();
                write!(buffer, "GET /items/{id}").expect("a Vec accepts every write");
                if id % 25_000 == 0 {
                    // An upload: `keep` turns this buffer away when it comes back.
                    buffer.resize(1 << 20, 0);
                }
                sender.send(buffer).expect("the worker outlives the reader");
            }
        });
        receiver.into_iter().map(|buffer| buffer.len()).sum()
    });

    println!("{REQUESTS} requests, {bytes} bytes: {:?}", pool.stats());
    println!("trim dropped {} idle buffers", pool.trim());
    Ok(())
}
