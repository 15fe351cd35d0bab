//! Systems without `membarrier`: both sides keep their fences.

use super::Failure;

pub(super) const SUPPORTED: bool = false;

pub(super) fn register() -> Result<(), Failure> {
    Err(Failure::Refused)
}

pub(super) fn fence_all_threads() -> Result<(), Failure> {
    Err(Failure::Refused)
}

pub(super) fn is_only_thread() -> bool {
    false
}
