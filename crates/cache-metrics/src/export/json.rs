//! JSON.

use alloc::string::{String, ToString};

use serde_json::{Map, Value as Json, json};

use crate::{Capacity, Cause, Figure, Registry, Snapshot, Value};

impl Registry {
    /// One object with a key for each cache. What a cache does not know is `null`.
    ///
    /// ```json
    /// {"answers": {"hits": 3, "misses": 1, "hit_ratio": 0.75, "entries": 1, "bytes": null,
    ///              "capacity": {"entries": 100},
    ///              "evictions": {"size": 0, "expired": 0, "explicit": 0, "replaced": 0},
    ///              "figures": {"loads": 1}}}
    /// ```
    pub fn to_json(&self) -> String {
        let caches = self.snapshots().into_iter().map(|(name, snapshot)| (name, cache(&snapshot)));
        Json::Object(caches.collect()).to_string()
    }
}

fn cache(snapshot: &Snapshot) -> Json {
    let eviction = |cause: Cause| (cause.as_str().into(), json!(snapshot.evictions(cause)));
    let figure = |figure: &Figure| match figure.value {
        Value::Counter(count) => (figure.name.into(), json!(count)),
        Value::Gauge(level) => (figure.name.into(), json!(level)),
    };
    json!({
        "hits": snapshot.hits,
        "misses": snapshot.misses,
        "hit_ratio": snapshot.hit_ratio(),
        "entries": snapshot.entries,
        "bytes": snapshot.bytes,
        "capacity": snapshot.capacity.map(Capacity::parts).map(|(unit, n)| json!({unit: n})),
        "evictions": Map::from_iter(Cause::ALL.map(eviction)),
        "figures": Map::from_iter(snapshot.figures().iter().map(figure)),
    })
}
