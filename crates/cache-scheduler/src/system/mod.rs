//! Threads, time and `fork`, and the one switch between std and loom.

#[cfg_attr(loom, path = "model.rs")]
#[cfg_attr(not(loom), path = "real.rs")]
mod imp;

pub(crate) use imp::*;

/// What a thread from [`spawn`] runs. It must not panic.
pub(crate) trait Serve: Send + Sync + 'static {
    fn serve(self: std::sync::Arc<Self>);
}
