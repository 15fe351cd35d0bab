//! Figures that only one kind of cache has.

/// A cache's own figure, beside those that all caches share.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figure {
    /// In snake case, without the `cache_` and `_total` that exporters add.
    pub name: &'static str,
    /// One sentence on what it measures.
    pub help: &'static str,
    /// The reading.
    pub value: Value,
}

/// The reading of a [`Figure`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A count of events, which only grows.
    Counter(u64),
    /// A level, which rises and falls.
    Gauge(f64),
}

impl Figure {
    /// A count of events.
    pub const fn counter(name: &'static str, help: &'static str, count: u64) -> Self {
        let value = Value::Counter(count);
        Self { name, help, value }
    }

    /// A level.
    pub const fn gauge(name: &'static str, help: &'static str, level: f64) -> Self {
        let value = Value::Gauge(level);
        Self { name, help, value }
    }
}
