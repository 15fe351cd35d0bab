//! A pair of fences, one nearly free and one dear, that together act as two `SeqCst` fences.
//!
//! If one thread stores to `a`, calls [`light`] and loads `b`, while another stores to `b`, calls
//! [`heavy`] and loads `a`, then at least one of them sees the other's store.
//!
//! On Linux, once the process is registered for `membarrier`, [`light`] is a compiler fence and
//! [`heavy`] makes every running thread execute the real one. Until then, on other systems, and
//! where the call is refused, both are `SeqCst` fences. Setting `THREAD_SLOTS_MEMBARRIER=off` in
//! the environment keeps the process from making the call at all.

// Changing modes while threads run. The mode only goes up, and any thread may take the next step, so
// nobody waits for another thread, which the child of a `fork` might lack.
//
// Fences to asymmetric goes through `SWITCHING`, in which `heavy` already makes the call and `light`
// still fences. The registering thread stores that mode, fences every thread, and only then stores
// `ASYMMETRIC`. A `heavy` that read `UNREGISTERED` did so before its thread was fenced, so a `light`
// that acquires `ASYMMETRIC` sees its caller's store.
//
// Asymmetric to fences happens only if a sandbox starts refusing the call after registration. A
// `light` that still read the old mode had already issued its store. Nothing is left to force that
// store out with, so the other side waits out `DRAIN`, which is about a million times longer than a
// store buffer takes to empty. A kernel that is short of memory is asked again for as long, and then
// that same wait has served in place of the call.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod system;

use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU32, compiler_fence};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::sync::{REAL_SYSTEM, fence};

const UNREGISTERED: u8 = 0;
const SWITCHING: u8 = 1;
const ASYMMETRIC: u8 = 2;
const REVOKING: u8 = 3;
const FENCES: u8 = 4;

const DRAIN: Duration = Duration::from_millis(50);
const RETRIES: u32 = 50;

static MODE: CachePadded<AtomicU8> = CachePadded::new(AtomicU8::new(UNREGISTERED));

/// Why a system call failed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    /// It may work next time.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    NoMemory,
    Refused,
}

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
    if !matches!(MODE.load(SeqCst), UNREGISTERED | FENCES) {
        fence_all_threads();
    }
}

/// Whether an owner may leave its fence to [`fence_all_threads`].
#[inline]
pub(crate) fn is_available() -> bool {
    !REAL_SYSTEM || MODE.load(Acquire) == ASYMMETRIC
}

/// Makes every thread's earlier stores visible. Returns false if that took a wait, because the
/// system no longer allows the barrier.
pub(crate) fn fence_all_threads() -> bool {
    let fenced = !REAL_SYSTEM
        || (matches!(MODE.load(SeqCst), ASYMMETRIC | SWITCHING)
            && persist(system::fence_all_threads) != Err(Failure::Refused));
    if !fenced {
        revoke();
    }
    fenced
}

/// Repeats a call that finds no memory. If that is still its answer, `DRAIN` has passed.
fn persist(mut call: impl FnMut() -> Result<(), Failure>) -> Result<(), Failure> {
    for _ in 0..RETRIES {
        match call() {
            Err(Failure::NoMemory) => std::thread::sleep(DRAIN / RETRIES),
            outcome => return outcome,
        }
    }
    call()
}

#[cold]
fn revoke() {
    MODE.fetch_max(REVOKING, SeqCst);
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
    let step = |from, to, call: fn() -> Result<(), Failure>| {
        if MODE.load(SeqCst) == from {
            let next = match persist(call) {
                Ok(()) => to,
                Err(Failure::NoMemory) => from,
                Err(Failure::Refused) => FENCES,
            };
            let _ = MODE.compare_exchange(from, next, SeqCst, SeqCst);
        }
    };
    step(UNREGISTERED, SWITCHING, || {
        if wanted() { system::register() } else { Err(Failure::Refused) }
    });
    // A sandbox can allow the registration and refuse the barrier.
    step(SWITCHING, ASYMMETRIC, system::fence_all_threads);
    MODE.load(SeqCst) == ASYMMETRIC
}

fn wanted() -> bool {
    REAL_SYSTEM
        && system::SUPPORTED
        && std::env::var_os("THREAD_SLOTS_MEMBARRIER").is_none_or(|value| value != "off")
}

/// Registers at once where that is quick, and otherwise from a short-lived thread if allowed.
pub(crate) fn register_soon(may_spawn: bool) {
    // The processes that have tried each way, so that the child of a `fork` tries afresh.
    static TRIED_INLINE: AtomicU32 = AtomicU32::new(0);
    static SPAWNED: AtomicU32 = AtomicU32::new(0);
    let is_first = |tried: &AtomicU32| {
        let process = std::process::id();
        tried.swap(process, Relaxed) != process
    };

    if MODE.load(Relaxed) >= ASYMMETRIC {
        return;
    }
    if !wanted() || (is_first(&TRIED_INLINE) && system::is_only_thread()) {
        register();
    } else if may_spawn && is_first(&SPAWNED) {
        // Without the thread both sides keep their fences, which is slower and still correct.
        let _ = std::thread::Builder::new().name("membarrier".into()).spawn(register);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::Failure::{NoMemory, Refused};
    use super::*;

    #[test]
    fn a_call_is_repeated_only_while_it_finds_no_memory() {
        for last in [Ok(()), Err(Refused)] {
            let mut answers = [Err(NoMemory), Err(NoMemory), last].into_iter();
            assert_eq!(persist(|| answers.next().unwrap()), last);
        }
        let start = std::time::Instant::now();
        assert_eq!(persist(|| Err(NoMemory)), Err(NoMemory));
        assert!(start.elapsed() >= DRAIN);
    }
}
