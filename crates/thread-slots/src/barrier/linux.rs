//! The `membarrier` system call.

use std::os::unix::fs::MetadataExt;

use rustix::thread::{MembarrierCommand, membarrier};

pub(super) const SUPPORTED: bool = true;

pub(super) fn register() -> bool {
    membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok()
}

pub(super) fn fence_all_threads() -> bool {
    membarrier(MembarrierCommand::PrivateExpedited).is_ok()
}

/// The task directory has two links, and one more for each thread.
pub(super) fn is_only_thread() -> bool {
    std::fs::metadata("/proc/self/task").is_ok_and(|tasks| tasks.nlink() == 3)
}
