//! Measures subjects side by side.

mod bench;
mod child;
pub mod heap;
mod latency;
mod progress;
mod results;
mod sample;
mod timing;
mod watchdog;
mod workload;

pub use bench::Bench;
pub use latency::Latencies;
pub(crate) use progress::Progress;
pub(crate) use results::{Comparison, Lead, Measured, Reading};
pub use sample::{Better, Metric, Sample};
pub use timing::{time, time_threads};
pub(crate) use watchdog::Watchdog;
pub(crate) use workload::Role;
pub use workload::{Subject, Workload};
