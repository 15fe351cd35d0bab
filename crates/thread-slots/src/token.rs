//! Names for threads, and which of those threads a `fork` left behind.
//!
//! Tokens only go up. So the threads that a child lacks are those with a token from before the
//! `fork`, but for the one that called it. They have 64 bits on every target, because two live
//! threads with one token could each take the other's claim for its own.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::per_thread;

/// No token is lower, which leaves 0 and 1 for other uses.
const FIRST: u64 = 2;
const NONE: u64 = 0;

static NEXT: AtomicU64 = AtomicU64::new(FIRST);
/// `NEXT` at the last `fork` that left a thread with a token behind.
static HORIZON: AtomicU64 = AtomicU64::new(FIRST);
static SURVIVOR: AtomicU64 = AtomicU64::new(NONE);

per_thread! { static TOKEN: Cell<u64> = Cell::new(NONE); }
// Loom ends all of a thread's locals at once, so there an exiting thread takes a second token.
per_thread! { static LATE_TOKEN: Cell<u64> = Cell::new(NONE); }

/// Names the calling thread, even while it exits.
pub(crate) fn token() -> u64 {
    let issue = |token: &Cell<u64>| {
        if token.get() == NONE {
            token.set(NEXT.fetch_add(1, Relaxed));
        }
        token.get()
    };
    TOKEN.try_with(issue).unwrap_or_else(|_| LATE_TOKEN.with(issue))
}

/// Whether `token` names a thread that exists only in an ancestor of this process.
pub(crate) fn is_lost(token: u64) -> bool {
    (FIRST..HORIZON.load(Relaxed)).contains(&token) && token != SURVIVOR.load(Relaxed)
}

/// A number that changes in a child that may have lost a thread which used this crate.
pub(crate) fn lineage() -> u64 {
    HORIZON.load(Relaxed)
}

/// From now on, the child of a `fork` knows which threads it lacks.
pub(crate) fn watch_for_forks() {
    #[cfg(all(unix, not(target_os = "emscripten")))]
    if crate::sync::REAL_SYSTEM {
        use std::sync::atomic::AtomicBool;
        use std::sync::atomic::Ordering::{Acquire, Release};

        extern "C" fn in_child() {
            let survivor = TOKEN.with(Cell::get);
            if NEXT.load(Relaxed) > FIRST + u64::from(survivor != NONE) {
                // Skipping a token gives this child a lineage of its own.
                HORIZON.store(NEXT.fetch_add(1, Relaxed) + 1, Relaxed);
                SURVIVOR.store(survivor, Relaxed);
            }
        }

        // Not a `Once`, for which a child could wait for ever. A second handler does no harm.
        static WATCHING: AtomicBool = AtomicBool::new(false);
        if !WATCHING.load(Acquire) {
            // SAFETY: the handler neither locks nor allocates, so any child may run it.
            let added = unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0;
            WATCHING.fetch_or(added, Release);
        }
    }
}
