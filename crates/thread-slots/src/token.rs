//! Names for threads, and which of those threads a `fork` left behind.
//!
//! Tokens only go up. So the threads that a child lacks are those with a token from before the
//! `fork`, but for the one that called it.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::per_thread;

/// No token is lower, which leaves 0 and 1 for other uses.
const FIRST: usize = 2;
const NONE: usize = 0;

static NEXT: AtomicUsize = AtomicUsize::new(FIRST);
/// `NEXT` at the last `fork` that left a thread with a token behind.
static HORIZON: AtomicUsize = AtomicUsize::new(FIRST);
static SURVIVOR: AtomicUsize = AtomicUsize::new(NONE);

per_thread! { static TOKEN: Cell<usize> = Cell::new(NONE); }
// Loom ends all of a thread's locals at once, so there an exiting thread takes a second token.
per_thread! { static LATE_TOKEN: Cell<usize> = Cell::new(NONE); }

/// Names the calling thread, even while it exits.
pub(crate) fn token() -> usize {
    let issue = |token: &Cell<usize>| {
        if token.get() == NONE {
            token.set(NEXT.fetch_add(1, Relaxed).max(FIRST));
        }
        token.get()
    };
    TOKEN.try_with(issue).unwrap_or_else(|_| LATE_TOKEN.with(issue))
}

/// Whether `token` names a thread that exists only in an ancestor of this process.
pub(crate) fn is_lost(token: usize) -> bool {
    (FIRST..HORIZON.load(Relaxed)).contains(&token) && token != SURVIVOR.load(Relaxed)
}

/// A number that changes in a child that may have lost a thread which used this crate.
pub(crate) fn lineage() -> usize {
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
            if NEXT.load(Relaxed) > FIRST + usize::from(survivor != NONE) {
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
