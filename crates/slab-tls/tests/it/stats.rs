use cache_metrics::{Capacity, Observe};
use slab_tls::Slab;

#[test]
fn each_size_is_counted_in_its_class_and_the_classes_add_up() {
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let sizes = [64, 96, 128, 192, 256, 384, 512, 768];
    for (count, len) in (1..).zip(sizes) {
        (0..count).for_each(|_| drop(slab.alloc_bytes(epoch, len)));
    }
    let stats = slab.stats();
    for ((count, len), class) in (1..).zip(sizes).zip(&stats.classes) {
        let counters = class.counters;
        assert_eq!((class.size_bytes, counters.alloc_attempts), (len as u64, count));
        assert_eq!(counters.frees_cached + counters.frees_bypassed, count);
        let (hits, bypassed) =
            if cfg!(feature = "tls-cache") { (count - 1, 0) } else { (0, count) };
        assert_eq!((counters.alloc_hits, counters.alloc_bypassed), (hits, bypassed));
    }
    assert_eq!((stats.total.alloc_attempts, stats.live_objects), (36, 0));
}

#[test]
fn the_snapshot_agrees_with_the_stats() {
    let slab = Slab::builder().limit_bytes(1 << 20).build().unwrap();
    let epoch = slab.open_epoch().unwrap();
    (0..10).for_each(|n| drop(slab.alloc(epoch, n)));
    let _live = [slab.alloc(epoch, 1), slab.alloc(epoch, 2)];
    let (snapshot, stats) = (slab.snapshot(), slab.stats());
    let hits = stats.total.alloc_hits;
    assert_eq!((snapshot.hits, snapshot.misses), (hits, 12 - hits));
    assert_eq!((snapshot.entries, snapshot.bytes), (2, Some(4096)));
    assert_eq!(snapshot.capacity, Some(Capacity::Bytes(1 << 20)));
}
