//! One allocation and one free, by each route, and the life of a short epoch.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use slab_tls::{Slab, SlabBox};

type Object = [u64; 16];

fn object() -> Object {
    [black_box(7); 16]
}

fn boxes(c: &mut Criterion) {
    thread_slots::barrier::register();
    for (name, enabled) in [("cache on", true), ("cache off", false)] {
        let slab = Slab::builder().thread_cache(enabled).build().expect("the settings are valid");
        let epoch = slab.open_epoch().expect("out of memory");
        let alloc = || slab.alloc(epoch, object()).expect("out of memory");
        c.bench_function(&format!("slab-tls/pair/{name}"), |b| b.iter(alloc));

        let mut live = Vec::with_capacity(10_000);
        c.bench_function(&format!("slab-tls/bulk of 10000/{name}"), |b| {
            b.iter(|| {
                live.extend((0..10_000).map(|_| alloc()));
                black_box(&mut live).clear();
            });
        });
    }
}

fn bytes_and_handles(c: &mut Criterion) {
    let slab = Slab::new();
    let epoch = slab.open_epoch().expect("out of memory");
    c.bench_function("slab-tls/bytes", |b| {
        b.iter(|| slab.alloc_bytes(epoch, black_box(128)).expect("out of memory"));
    });

    let issue = || SlabBox::into_handle(slab.alloc(epoch, object()).expect("out of memory"));
    c.bench_function("slab-tls/handle/pair", |b| {
        b.iter(|| slab.free(black_box(issue())).expect("the object is alive"));
    });
    let handle = issue();
    c.bench_function("slab-tls/handle/get", |b| {
        b.iter(|| slab.get(black_box(handle)).expect("the object is alive")[0]);
    });
}

fn epochs(c: &mut Criterion) {
    let slab = Slab::new();
    c.bench_function("slab-tls/epoch/empty", |b| b.iter(|| slab.with_epoch(black_box)));
    c.bench_function("slab-tls/epoch/one object", |b| {
        b.iter(|| slab.with_epoch(|epoch| slab.alloc(epoch, object()).expect("out of memory")[0]));
    });
}

fn regions(c: &mut Criterion) {
    let slab = Slab::new();
    c.bench_function("slab-tls/region/one object", |b| {
        b.iter(|| black_box(slab.region().alloc(object()).expect("out of memory"))[0]);
    });
    c.bench_function("slab-tls/region/100 strings", |b| {
        b.iter(|| {
            let region = slab.region();
            for _ in 0..100 {
                black_box(region.alloc_str(black_box("content-length")).expect("out of memory"));
            }
        });
    });
}

criterion_group!(benches, boxes, bytes_and_handles, epochs, regions);
criterion_main!(benches);
