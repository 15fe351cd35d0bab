//! Snapshots as named, labelled series, grouped into families.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use crate::{Capacity, Cause, Figure, Snapshot, Value};

/// The names that only the shared figures may take.
const SHARED: [&str; 7] = [
    "gets",
    "evictions",
    "size",
    "memory_bytes",
    "capacity_entries",
    "capacity_bytes",
    "capacity_weight",
];

/// The series of one name. They are all counters or all gauges.
pub(super) struct Family<'a> {
    /// Without a counter's `_total`.
    pub(super) stem: String,
    pub(super) help: &'static str,
    pub(super) is_counter: bool,
    pub(super) series: Vec<Series<'a>>,
}

pub(super) struct Series<'a> {
    /// The first is the cache's name.
    pub(super) labels: Vec<(&'static str, &'a str)>,
    pub(super) value: Value,
}

impl Family<'_> {
    pub(super) fn name(&self) -> String {
        format!("{}{}", self.stem, if self.is_counter { "_total" } else { "" })
    }
}

pub(super) fn families(caches: &[(String, Snapshot)]) -> Vec<Family<'_>> {
    let mut families = Families(Vec::new());
    for (cache, snapshot) in caches {
        families.add_shared(cache, snapshot);
        for figure in snapshot.figures() {
            let name = families.free_name(cache, figure);
            let help = if figure.help.trim().is_empty() { figure.name } else { figure.help };
            families.add(&name, help, vec![("cache", cache)], figure.value);
        }
    }
    families.0
}

struct Families<'a>(Vec<Family<'a>>);

impl<'a> Families<'a> {
    fn add_shared(&mut self, cache: &'a str, snapshot: &Snapshot) {
        for (result, count) in [("hit", snapshot.hits), ("miss", snapshot.misses)] {
            let labels = vec![("cache", cache), ("result", result)];
            self.add("gets", "Requests to the cache.", labels, Value::Counter(count));
        }
        for cause in Cause::ALL {
            let labels = vec![("cache", cache), ("cause", cause.as_str())];
            let count = Value::Counter(snapshot.evictions(cause));
            self.add("evictions", "Entries that left the cache.", labels, count);
        }
        let mut gauge = |name: &str, help, level: u64| {
            self.add(name, help, vec![("cache", cache)], Value::Gauge(level as f64));
        };
        gauge("size", "Entries held.", snapshot.entries);
        if let Some(bytes) = snapshot.bytes {
            gauge("memory_bytes", "Memory held.", bytes);
        }
        if let Some((unit, amount)) = snapshot.capacity.map(Capacity::parts) {
            gauge(&format!("capacity_{unit}"), "How much the cache may hold.", amount);
        }
    }

    /// One invalid or repeated series would cost the whole scrape, so such a name is mended.
    fn free_name(&self, cache: &str, figure: &Figure) -> String {
        let mut name = figure.name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let is_counter = matches!(figure.value, Value::Counter(_));
        if is_counter && let Some(stem) = name.strip_suffix("_total") {
            name.truncate(stem.len());
        }
        let clashes = |name: &str| {
            let taken = |family: &Family<'_>| {
                family.is_counter != is_counter
                    || family.series.last().is_some_and(|series| series.labels[0].1 == cache)
            };
            SHARED.contains(&name)
                || name.ends_with("_total")
                || self.position(name).is_some_and(|at| taken(&self.0[at]))
        };
        while clashes(&name) {
            name += "_own";
        }
        name
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|family| family.stem.strip_prefix("cache_") == Some(name))
    }

    fn add(
        &mut self,
        name: &str,
        help: &'static str,
        labels: Vec<(&'static str, &'a str)>,
        value: Value,
    ) {
        let series = Series { labels, value };
        match self.position(name) {
            Some(at) => self.0[at].series.push(series),
            None => self.0.push(Family {
                stem: format!("cache_{name}"),
                help,
                is_counter: matches!(value, Value::Counter(_)),
                series: vec![series],
            }),
        }
    }
}
