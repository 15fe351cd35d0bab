//! The formats. All but JSON start from the same series, so they agree on every name.

#[cfg(feature = "metrics")]
mod bridge;
#[cfg(feature = "json")]
mod json;
#[cfg(feature = "prometheus")]
mod prometheus;
#[cfg(any(feature = "prometheus", feature = "metrics"))]
mod series;

#[cfg(feature = "metrics")]
pub use bridge::MetricsBridge;
