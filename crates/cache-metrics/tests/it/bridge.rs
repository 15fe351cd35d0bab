use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use cache_metrics::{MetricsBridge, Registry, Snapshot};
use metrics::atomics::AtomicU64;
use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};

use crate::fixed;

#[derive(Default)]
struct Cells(Mutex<HashMap<String, Arc<AtomicU64>>>);

impl Cells {
    fn cell(&self, key: &Key) -> Arc<AtomicU64> {
        let words: Vec<_> =
            [key.name()].into_iter().chain(key.labels().map(|l| l.value())).collect();
        Arc::clone(self.0.lock().unwrap().entry(words.join(" ")).or_default())
    }

    fn hits_and_size(&self) -> (u64, f64) {
        let read = |key| self.0.lock().unwrap()[key].load(Relaxed);
        (read("cache_gets_total a hit"), f64::from_bits(read("cache_size a")))
    }
}

impl Recorder for Cells {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(self.cell(key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(self.cell(key))
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::noop()
    }
}

#[test]
fn the_recorder_follows_a_cache_through_growth_a_reset_and_its_end() {
    let (registry, cells) = (Registry::new(), Cells::default());
    let mut bridge = MetricsBridge::new(&registry);
    let mut publish = || {
        metrics::with_local_recorder(&cells, || bridge.publish());
        cells.hits_and_size()
    };
    let cache = fixed(Snapshot::default());
    registry.register("a", &cache).unwrap();
    for (hits, entries, expected_hits) in [(5, 2, 5), (5, 2, 5), (8, 9, 8), (1, 4, 9)] {
        *cache.0.lock().unwrap() = Snapshot::new(hits, 0).with_entries(entries);
        assert_eq!(publish(), (expected_hits, entries as f64));
    }
    drop(cache);
    assert_eq!(publish(), (9, 0.0));
}
