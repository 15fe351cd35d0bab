//! The cache's figures: their public shape, and how they are gathered.

mod gather;
mod report;

pub(crate) use gather::Counts;
pub use report::{
    Capacity, DeferredCapacity, DeferredEvictions, DeferredMetrics, Metrics, PatternEvictions,
    PatternMetrics, ResultEvictions, ResultMetrics,
};
