//! The `membarrier` system call.

use std::os::unix::fs::MetadataExt;

use rustix::io::Errno;
use rustix::thread::{MembarrierCommand, membarrier};

use super::Failure;

pub(super) const SUPPORTED: bool = true;

pub(super) fn register() -> Result<(), Failure> {
    call(MembarrierCommand::RegisterPrivateExpedited)
}

pub(super) fn fence_all_threads() -> Result<(), Failure> {
    match call(MembarrierCommand::PrivateExpedited) {
        // A `fork` during registration can copy the mode and not the registration.
        Err(Failure::Refused) => {
            register().and_then(|()| call(MembarrierCommand::PrivateExpedited))
        }
        outcome => outcome,
    }
}

fn call(command: MembarrierCommand) -> Result<(), Failure> {
    membarrier(command).map_err(|error| match error {
        Errno::NOMEM => Failure::NoMemory,
        _ => Failure::Refused,
    })
}

/// The task directory has two links, and one more for each thread.
pub(super) fn is_only_thread() -> bool {
    std::fs::metadata("/proc/self/task").is_ok_and(|tasks| tasks.nlink() == 3)
}
