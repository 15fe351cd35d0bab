//! What one round of one subject measured.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

/// Which way a metric improves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Better {
    /// Times and sizes.
    Lower,
    /// Rates.
    Higher,
    /// A figure for context, which gets no ratio.
    Neither,
}

/// A kind of figure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metric {
    pub(crate) name: Cow<'static, str>,
    pub(crate) unit: Cow<'static, str>,
    pub(crate) better: Better,
}

impl Metric {
    /// Wall time that one thread takes for one operation.
    pub const TIME: Self = Self::new("time", "ns/op", Better::Lower);
    /// CPU time of the whole process for one operation, background threads included.
    pub const CPU: Self = Self::new("cpu", "ns/op", Better::Lower);
    /// Operations of all threads together.
    pub const THROUGHPUT: Self = Self::new("throughput", "Mops/s", Better::Higher);
    /// From 0 to 100. Subjects are compared in points, not by ratio.
    pub const HIT_RATIO: Self = Self::new("hit ratio", "%", Better::Higher);
    /// The latency percentiles, each with its fraction.
    pub(crate) const PERCENTILES: [(Self, f64); 4] = [
        (Self::new("p50", "ns", Better::Lower), 0.5),
        (Self::new("p90", "ns", Better::Lower), 0.9),
        (Self::new("p99", "ns", Better::Lower), 0.99),
        (Self::new("p99.9", "ns", Better::Lower), 0.999),
    ];

    /// A suite's own metric, such as `("heap", "B/entry", Better::Lower)`.
    pub const fn new(name: &'static str, unit: &'static str, better: Better) -> Self {
        Self { name: Cow::Borrowed(name), unit: Cow::Borrowed(unit), better }
    }
}

/// The figures from one round of one subject.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample(pub(crate) Vec<(Metric, f64)>);

impl Sample {
    /// A sample of one figure.
    pub fn of(metric: Metric, value: f64) -> Self {
        Self(vec![(metric, value)])
    }

    /// Adds a figure.
    #[must_use]
    pub fn with(mut self, metric: Metric, value: f64) -> Self {
        self.0.push((metric, value));
        self
    }

    /// The figure for `metric`, if it was measured.
    pub fn get(&self, metric: &Metric) -> Option<f64> {
        let (_, value) = self.0.iter().find(|(other, _)| other == metric)?;
        Some(*value)
    }
}
