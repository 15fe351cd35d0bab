//! A session store: loads shared among threads, idle expiry, a byte budget and a listener.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dualcache_ff::{Cause, ConfigError, DualCacheFF};

fn main() -> Result<(), ConfigError> {
    let sessions = DualCacheFF::builder()
        .capacity(1 << 20)
        .weigher(|_user: &u32, profile: &Arc<str>| profile.len() as u32)
        .time_to_idle(Duration::from_secs(30 * 60))
        .eviction_listener(|user, _, cause| {
            if cause == Cause::Explicit {
                println!("user {user} signed out");
            }
        })
        .build()?;

    let queries = AtomicU32::new(0);
    let query = |user| {
        queries.fetch_add(1, Relaxed);
        Arc::from(format!("the profile of user {user}"))
    };
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for user in (0..100).cycle().take(10_000) {
                    sessions.get_or_insert_with(user, || query(user));
                }
            });
        }
    });

    sessions.invalidate(&7);
    sessions.sync();
    let stats = sessions.stats();
    println!("{} requests made {} queries", stats.hits + stats.misses, queries.into_inner());
    println!("{} sessions hold {} bytes", stats.entries, stats.weight);
    Ok(())
}
