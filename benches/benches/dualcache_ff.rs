//! Single operations on a warm cache.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use dualcache_ff::{Builder, DualCacheFF};

const ENTRIES: u64 = 10_000;

fn filled(builder: Builder<u64, u64>) -> DualCacheFF<u64, u64> {
    let cache = builder.capacity(ENTRIES as usize).build().expect("the options are valid");
    (0..ENTRIES).for_each(|key| cache.insert(key, key));
    cache
}

/// Runs `op` on the keys from `first`, going round after `count` of them.
fn over_keys<R>(c: &mut Criterion, name: &str, first: u64, count: u64, op: impl Fn(u64) -> R) {
    let mut keys = (first..first + count).cycle();
    c.bench_function(&format!("dualcache-ff/{name}"), |b| {
        b.iter(|| keys.next().map(|key| op(black_box(key))));
    });
}

fn reads(c: &mut Criterion) {
    thread_slots::barrier::register();
    let plain = filled(DualCacheFF::builder());
    over_keys(c, "get/hit", 0, ENTRIES, |key| plain.get(&key).expect("a hit"));
    over_keys(c, "get/miss", ENTRIES, ENTRIES, |key| assert!(plain.get(&key).is_none()));
    over_keys(c, "get_or_insert_with/hit", 0, ENTRIES, |key| plain.get_or_insert_with(key, || 0));

    let timed = filled(DualCacheFF::builder().time_to_live(Duration::from_secs(3600)));
    over_keys(c, "get/hit with a deadline", 0, ENTRIES, |key| timed.get(&key).expect("a hit"));
}

fn writes(c: &mut Criterion) {
    let cache = filled(DualCacheFF::builder());
    over_keys(c, "insert/overwrite", 0, ENTRIES, |key| cache.insert(key, key));
    over_keys(c, "insert/evict", ENTRIES, 1 << 40, |key| cache.insert(key, key));
    over_keys(c, "offer/one-off", 1 << 41, 1 << 40, |key| cache.offer(key, key));
    over_keys(c, "get_or_insert_with/miss", 1 << 42, 1 << 40, |key| {
        cache.get_or_insert_with(key, || key)
    });
}

criterion_group!(benches, reads, writes);
criterion_main!(benches);
