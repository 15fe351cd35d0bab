//! One slot that each thread remembers, and so reaches without its instance's table.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::per_thread;

/// A number that no other instance has had. An address would not do: a later instance may reuse it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct InstanceId(u64);

impl InstanceId {
    const NONE: Self = Self(0);

    pub(crate) fn new() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, Relaxed) + 1)
    }
}

per_thread! {
    static RECENT: Cell<(InstanceId, NonNull<()>)> = Cell::new((InstanceId::NONE, NonNull::dangling()));
}

#[inline]
pub(crate) fn get(instance: InstanceId) -> Option<NonNull<()>> {
    let (id, slot) = RECENT.try_with(Cell::get).ok()?;
    (id == instance).then_some(slot)
}

#[inline]
pub(crate) fn set(instance: InstanceId, slot: NonNull<()>) {
    let _ = RECENT.try_with(|recent| recent.set((instance, slot)));
}

pub(crate) fn clear() {
    set(InstanceId::NONE, NonNull::dangling());
}
