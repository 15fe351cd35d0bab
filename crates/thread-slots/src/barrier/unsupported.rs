//! Systems without `membarrier`: both sides keep their fences.

pub(super) const SUPPORTED: bool = false;

pub(super) fn register() -> bool {
    false
}

pub(super) fn fence_all_threads() -> bool {
    false
}

pub(super) fn is_only_thread() -> bool {
    false
}
