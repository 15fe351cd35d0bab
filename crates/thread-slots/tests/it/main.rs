//! `ThreadSlots` through its public API.

#![cfg(not(loom))]

mod exit;
#[cfg(unix)]
mod fork;
mod model;
mod ownership;
mod visits;

use test_support::Worker;

/// Runs `f` on a new thread, and returns once that thread's locals have been destroyed.
fn on_thread<R: Send>(f: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(f).join().unwrap())
}
