//! A pooled object on the heap, and how objects are dropped when their destructors may panic.

use alloc::boxed::Box;
use core::panic::AssertUnwindSafe;
use std::{panic, thread};

/// Objects migrate between threads, so two small ones on one cache line would sooner or later be
/// written by two cores at once.
#[repr(align(64))]
pub(super) struct Aligned<T>(pub(super) T);

/// The only owner of an object: a guard, a thread's cache or the shared level holds it.
pub(super) type Object<T> = Box<Aligned<T>>;

/// Drops every object, however many destructors panic, and returns the first panic.
pub(super) fn drop_each<T>(objects: impl IntoIterator<Item = Object<T>>) -> thread::Result<()> {
    let mut outcome = Ok(());
    for object in objects {
        outcome = outcome.and(panic::catch_unwind(AssertUnwindSafe(|| drop(object))));
    }
    outcome
}

/// Lets a caught panic go on to the caller, unless the thread is unwinding already: a second panic
/// out of a destructor would abort the process.
pub(super) fn resume(outcome: thread::Result<()>) {
    if let Err(payload) = outcome
        && !thread::panicking()
    {
        panic::resume_unwind(payload);
    }
}
