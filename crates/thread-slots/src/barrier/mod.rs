//! A pair of fences, one nearly free and one dear, that together act as two `SeqCst` fences.
//!
//! If one thread stores to `a`, calls [`light`] and loads `b`, while another stores to `b`, calls
//! [`heavy`] and loads `a`, then at least one of them sees the other's store.
//!
//! On Linux, once the process is registered for `membarrier`, [`light`] is a compiler fence and
//! [`heavy`] makes every running thread execute the real one. Until then, on other systems, and
//! where the call is refused, both are `SeqCst` fences. Setting `THREAD_SLOTS_MEMBARRIER=off` in
//! the environment keeps the process from making the call at all.

// Changing modes while threads run.
//
// Fences to asymmetric goes through `SWITCHING`, in which `heavy` already makes the call and `light`
// still fences. The registering thread stores that mode, fences every thread, and only then stores
// `ASYMMETRIC`. A `heavy` that read `FENCES` did so before its thread was fenced, so a `light` that
// acquires `ASYMMETRIC` sees its caller's store.
//
// Asymmetric to fences happens only if a sandbox starts refusing the call after registration. A
// `light` that still read the old mode had already issued its store. Nothing is left to force that
// store out with, so the other side waits out `DRAIN`, which is about a million times longer than a
// store buffer takes to empty.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod system;

use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, compiler_fence};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::sync::{SYSTEM_BARRIER, fence};

const FENCES: u8 = 0;
const ASYMMETRIC: u8 = 1;
const SWITCHING: u8 = 2;
const REVOKING: u8 = 3;
const DRAIN: Duration = Duration::from_millis(50);

static MODE: CachePadded<AtomicU8> = CachePadded::new(AtomicU8::new(FENCES));
static REGISTRATION: Once = Once::new();

/// The fence for the side that runs often.
#[inline]
pub fn light() {
    compiler_fence(SeqCst);
    if MODE.load(Acquire) != ASYMMETRIC {
        std::hint::cold_path();
        fence(SeqCst);
    }
}

/// The fence for the side that runs rarely. It may cost a system call.
pub fn heavy() {
    fence(SeqCst);
    if MODE.load(SeqCst) != FENCES {
        fence_all_threads();
    }
}

/// Whether an owner may leave its fence to [`fence_all_threads`].
#[inline]
pub(crate) fn is_available() -> bool {
    !SYSTEM_BARRIER || MODE.load(Acquire) == ASYMMETRIC
}

/// Makes every thread's earlier stores visible. Returns false if that took a wait, because the
/// system no longer allows the barrier.
pub(crate) fn fence_all_threads() -> bool {
    let fenced = !SYSTEM_BARRIER
        || (matches!(MODE.load(SeqCst), ASYMMETRIC | SWITCHING) && system::fence_all_threads());
    if !fenced {
        revoke();
    }
    fenced
}

#[cold]
fn revoke() {
    let _ = MODE.fetch_update(SeqCst, SeqCst, |mode| (mode != FENCES).then_some(REVOKING));
    std::thread::sleep(DRAIN);
    MODE.store(FENCES, SeqCst);
    fence(SeqCst);
}

/// Registers the process for `membarrier`, and says whether [`light`] is now free of a fence.
///
/// The first call blocks for tens of milliseconds if the process has a second thread. Creating a
/// [`ThreadSlots`](crate::ThreadSlots) registers without blocking, so call this only to be at full
/// speed from a known point, or at the top of `main` to do without the registering thread.
pub fn register() -> bool {
    REGISTRATION.call_once(|| {
        if wanted() && system::register() {
            MODE.store(SWITCHING, SeqCst);
            // A sandbox can allow the registration and refuse the barrier.
            let next = if system::fence_all_threads() { ASYMMETRIC } else { FENCES };
            let _ = MODE.compare_exchange(SWITCHING, next, SeqCst, SeqCst);
        }
    });
    MODE.load(SeqCst) == ASYMMETRIC
}

fn wanted() -> bool {
    SYSTEM_BARRIER
        && system::SUPPORTED
        && std::env::var_os("THREAD_SLOTS_MEMBARRIER").is_none_or(|value| value != "off")
}

/// Registers at once where that is quick, and otherwise from a short-lived thread if allowed.
pub(crate) fn register_soon(may_spawn: bool) {
    static TRIED_INLINE: AtomicBool = AtomicBool::new(false);
    static SPAWNED: AtomicBool = AtomicBool::new(false);

    if REGISTRATION.is_completed() {
        return;
    }
    if !TRIED_INLINE.swap(true, Relaxed) && (!wanted() || system::is_only_thread()) {
        register();
    } else if may_spawn && !SPAWNED.swap(true, Relaxed) && wanted() {
        // Without the thread both sides keep their fences, which is slower and still correct.
        let _ = std::thread::Builder::new().name("membarrier".into()).spawn(register);
    }
}
