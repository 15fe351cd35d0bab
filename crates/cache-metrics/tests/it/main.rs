//! cache-metrics through its public API.

#[cfg(feature = "metrics")]
mod bridge;
#[cfg(feature = "std")]
mod counter;
#[cfg(all(feature = "json", feature = "prometheus"))]
mod formats;
#[cfg(feature = "registry")]
mod registry;
mod snapshot;

/// A cache whose figures the test sets.
#[cfg(feature = "registry")]
struct Fixed(std::sync::Mutex<cache_metrics::Snapshot>);

#[cfg(feature = "registry")]
impl cache_metrics::Observe for Fixed {
    fn snapshot(&self) -> cache_metrics::Snapshot {
        self.0.lock().unwrap().clone()
    }
}

#[cfg(feature = "registry")]
fn fixed(snapshot: cache_metrics::Snapshot) -> std::sync::Arc<Fixed> {
    Fixed(snapshot.into()).into()
}
