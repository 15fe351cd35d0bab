//! If anything here pulled in `std`, its panic handler would clash with this one.
#![no_std]

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use dualcache_ff::{DefaultHashBuilder, DualCacheFF};

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}

/// Seconds, as a timer interrupt would count them.
pub static UPTIME: AtomicU64 = AtomicU64::new(0);

/// Uses a cache as firmware would, and returns the sum of the squares below `count`.
pub fn sum_of_squares(seed: u64, count: u64) -> Option<u64> {
    let (cache, mut daemon) = DualCacheFF::builder_with_hasher(DefaultHashBuilder::with_seed(seed))
        .capacity(16)
        .time_to_live(Duration::from_secs(60))
        .clock(|| Duration::from_secs(UPTIME.load(Relaxed)))
        .build_headless()
        .ok()?;
    let worker = cache.worker().ok()?;
    let mut sum = 0;
    for n in 0..count {
        worker.get_or_insert_with(n, || n * n);
        daemon.poll();
        sum += worker.get(&n)?;
    }
    Some(sum)
}
