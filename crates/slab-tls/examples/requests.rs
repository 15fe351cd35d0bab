//! Parses each request into a region of its own, in spawned tasks, and refuses one that is too large.
//!
//! Run it with `cargo run -p slab-tls --example requests`.

use std::error::Error;

use slab_tls::{RegionError, Slab, SyncRegion};

const LIMIT_BYTES: usize = 64 << 10;

struct Request<'r> {
    path: &'r str,
    /// Names are in lower case.
    headers: &'r [(&'r str, &'r str)],
}

/// Stands in for a socket, from which a line arrives now and then.
struct Connection(std::vec::IntoIter<String>);

impl Connection {
    async fn read_line(&mut self) -> Option<String> {
        tokio::task::yield_now().await;
        self.0.next()
    }
}

async fn parse<'r>(
    region: &'r SyncRegion<'_>,
    connection: &mut Connection,
) -> Result<&'r Request<'r>, RegionError> {
    let first = connection.read_line().await.unwrap_or_default();
    let path = region.alloc_str(first.split(' ').nth(1).unwrap_or("/"))?;
    let mut headers = region.vec();
    while let Some(line) = connection.read_line().await {
        let (name, value) = line.split_once(':').unwrap_or((&line, ""));
        let name = region.alloc_str(name)?;
        name.make_ascii_lowercase();
        headers.push((&*name, &*region.alloc_str(value.trim())?))?;
    }
    Ok(region.alloc(Request { path, headers: headers.into_slice() })?)
}

async fn serve(region: &SyncRegion<'_>, mut connection: Connection) -> Result<(), RegionError> {
    let request = parse(region, &mut connection).await?;
    let mut reply = region.string();
    write!(reply, "200 {}, with", request.path)?;
    // The sorted copy is gone when the scope ends.
    region.scope(|scratch| {
        let headers = scratch.alloc_slice_copy(request.headers)?;
        headers.sort_unstable();
        headers.iter().try_for_each(|(name, value)| write!(reply, " {name}={value}"))
    })?;
    println!("{reply}");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let slab = Slab::new();
    let runtime = tokio::runtime::Builder::new_multi_thread().build()?;
    let mut tasks = Vec::new();
    for (user, headers) in [2, 3, 10_000].into_iter().enumerate() {
        let mut lines = vec![format!("GET /users/{user} HTTP/1.1")];
        lines.extend((0..headers).rev().map(|n| format!("X-Field-{n}: {}", n * n)));
        let region = slab.owned_sync_region().with_limit_bytes(LIMIT_BYTES);
        tasks.push(runtime.spawn(async move {
            if let Err(error) = serve(&region, Connection(lines.into_iter())).await {
                println!("431 /users/{user}: {error}");
            }
        }));
    }
    for task in tasks {
        runtime.block_on(task)?;
    }
    println!("{} bytes are left in regions", slab.stats().region_bytes);
    Ok(())
}
