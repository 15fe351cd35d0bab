//! Expiry, eviction and clearing, and the task that does the first two.

mod daemon;
mod shed;
mod sweep;

pub(crate) use daemon::Daemon;
