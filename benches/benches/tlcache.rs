//! One take and one return, from the block and from the pool.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, criterion_group, criterion_main};
use tlcache::{Pool, ThreadLocalCache};

thread_local! {
    static CACHE: ThreadLocalCache<Box<u64>> = const { ThreadLocalCache::new() };
}

fn block(c: &mut Criterion) {
    c.bench_function("tlcache/block", |b| {
        b.iter(|| {
            let item = black_box(CACHE.with(|cache| cache.pop()).unwrap_or_default());
            CACHE.with(|cache| cache.push(item)).expect("the cache has room");
        });
    });
}

fn pool(c: &mut Criterion) {
    thread_slots::barrier::register();
    let buffers = || Pool::builder(|| Vec::<u8>::with_capacity(4096));
    let hooks = buffers().keep(|buffer| buffer.capacity() <= 1 << 20).reset(Vec::clear);
    let shared_only = buffers().local_capacity(0);
    for (name, builder) in [("plain", buffers()), ("hooks", hooks), ("shared only", shared_only)] {
        let pool = builder.build().expect("the settings are valid");
        c.bench_function(&format!("tlcache/pool/{name}"), |b| {
            b.iter(|| black_box(&mut *pool.get()).len());
        });
    }

    let pool = Arc::new(Pool::<u64>::default());
    c.bench_function("tlcache/pool/owned", |b| b.iter(|| *black_box(&mut *pool.get_owned())));

    let mut held = Vec::with_capacity(256);
    c.bench_function("tlcache/pool/burst of 256", |b| {
        b.iter(|| {
            held.extend((0..256).map(|_| pool.get()));
            black_box(&mut held).clear();
        });
    });
}

criterion_group!(benches, block, pool);
criterion_main!(benches);
