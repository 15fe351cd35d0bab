//! The `metrics` facade.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use metrics::{Label, counter, describe_counter, describe_gauge, gauge};

use super::series::families;
use crate::snapshot::increase;
use crate::{Registry, Value};

/// Copies a registry's figures to the `metrics` recorder, under their Prometheus names.
///
/// The facade cannot ask for figures, so call [`publish`](Self::publish) on a timer or before each
/// scrape. Use one bridge for a registry: two would each add to the same counters.
#[derive(Debug)]
pub struct MetricsBridge {
    registry: Registry,
    published: BTreeMap<(String, Vec<Label>), Value>,
}

impl MetricsBridge {
    /// A bridge that follows `registry`, later registrations included.
    pub fn new(registry: &Registry) -> Self {
        Self { registry: registry.clone(), published: BTreeMap::new() }
    }

    /// Sets the gauges, and adds to each counter what it has gained since the last call, so that it
    /// goes on growing after a cache's counts are reset. A cache that has gone gets gauges of 0.
    pub fn publish(&mut self) {
        let snapshots = self.registry.snapshots();
        let mut stale = self.published.clone();
        for family in families(&snapshots) {
            let name = family.name();
            if family.is_counter {
                describe_counter!(name.clone(), family.help);
            } else {
                describe_gauge!(name.clone(), family.help);
            }
            for series in family.series {
                let label = |&(key, value): &(_, &str)| Label::new(key, String::from(value));
                let labels: Vec<_> = series.labels.iter().map(label).collect();
                let key = (name.clone(), labels.clone());
                match (series.value, stale.remove(&key)) {
                    (Value::Counter(now), Some(Value::Counter(then))) => {
                        counter!(name.clone(), labels).increment(increase(now, then));
                    }
                    (Value::Counter(now), _) => counter!(name.clone(), labels).increment(now),
                    (Value::Gauge(level), _) => gauge!(name.clone(), labels).set(level),
                }
                self.published.insert(key, series.value);
            }
        }
        for key in stale.into_keys() {
            if let Some(Value::Gauge(_)) = self.published.remove(&key) {
                gauge!(key.0, key.1).set(0.0);
            }
        }
    }
}
