//! One slot, and the handshake that gives its local state to one thread at a time.
//!
//! The owner stores `busy`, fences and loads `claim`. A visitor takes `claim` with a
//! compare-and-swap, fences and loads `busy`. At least one sees the other's write: an owner that
//! sees a claim backs off, and a visitor that sees `busy` waits. Each flag is cleared with `Release`
//! and read with `Acquire`, which carries the state from one holder to the next.
//!
//! An unclaimed `claim` also says who runs the owner's fence, so that one load answers both
//! questions. Under `FENCED` the owner does. Under `OPEN` a visitor forces it on the owner with the
//! system's barrier, and the visitor's swap tells it which of the two it found.
//!
//! `live` says that `local` is `Some`. It is set by the owner, while nobody else looks at `local`,
//! and cleared by the owner under a claim. A visitor reads it after claiming.
//!
//! The *owner* is the one thread that holds the slot's index and has not begun to exit.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::barrier;
use crate::sync::{
    AtomicBool, AtomicPtr, AtomicU64, MutPtr, UnsafeCell, barrier_point, fence, pause,
};
use crate::thread::contain_panic;
use crate::token::{is_lost, token};

// Neither is a token.
const OPEN: u64 = 0;
const FENCED: u64 = 1;

// In this order so that the flags share a cache line with the start of the state.
#[repr(C)]
pub(crate) struct Slot<L, S> {
    /// The token of the thread that is visiting or vacating the slot.
    claim: AtomicU64,
    busy: AtomicBool,
    live: AtomicBool,
    pub(crate) shared: S,
    local: UnsafeCell<Option<L>>,
    /// The owner's token, only to notice a wait that could never end.
    occupant: AtomicU64,
    pub(crate) next: AtomicPtr<Self>,
}

// SAFETY: the handshake gives `local` to one thread at a time, as a mutex would.
unsafe impl<L: Send, S: Sync> Sync for Slot<L, S> {}

impl<L, S> Slot<L, S> {
    pub(crate) fn new(shared: S) -> Self {
        Self {
            claim: AtomicU64::new(FENCED),
            busy: AtomicBool::new(false),
            live: AtomicBool::new(false),
            shared,
            local: UnsafeCell::new(None),
            occupant: AtomicU64::new(0),
            next: AtomicPtr::new(std::ptr::null_mut()),
        }
    }

    pub(crate) fn is_live(&self) -> bool {
        self.live.load(Acquire)
    }

    pub(crate) fn is_claimed_by(&self, token: u64) -> bool {
        self.claim.load(Relaxed) == token
    }

    /// Whether a thread was inside the slot when a `fork` left that thread behind.
    pub(crate) fn is_held_for_good(&self) -> bool {
        is_lost(self.claim.load(Relaxed))
            || (is_lost(self.occupant.load(Relaxed)) && self.busy.load(Relaxed))
    }

    /// Whether the calling thread is inside a guard, visit or exit hook of this slot.
    pub(crate) fn is_held_by(&self, token: u64) -> bool {
        self.is_claimed_by(token)
            || (self.occupant.load(Relaxed) == token && self.busy.load(Relaxed))
    }

    /// Makes the slot live. State that the last owner had to leave behind is kept.
    ///
    /// # Safety
    /// The caller is the owner, and `init` does not occupy this slot.
    pub(crate) unsafe fn occupy(&self, init: impl FnOnce() -> L) {
        self.occupant.store(token(), Relaxed);
        if !self.is_live() {
            let value = init();
            // SAFETY: only the owner touches the state of a slot that is not live.
            self.local.get_mut().with(|p| unsafe { *p = Some(value) });
            self.live.store(true, Release);
        }
    }

    /// # Safety
    /// The caller is the owner, and has occupied the slot.
    #[inline]
    pub(crate) unsafe fn enter(&self) -> Option<SlotGuard<'_, L, S>> {
        let busy = self.mark_busy()?;
        if self.claim.load(Acquire) != OPEN {
            std::hint::cold_path();
            fence(SeqCst);
            if self.claim.load(Acquire) > FENCED {
                return None;
            }
            if barrier::is_available() {
                let _ = self.claim.compare_exchange(FENCED, OPEN, Release, Relaxed);
            }
        }
        Some(SlotGuard { local: self.local.get_mut(), busy, not_send: PhantomData })
    }

    /// Like `enter`, but gives up where the owner would have to fence.
    ///
    /// # Safety
    /// As for `enter`.
    #[inline]
    pub(crate) unsafe fn enter_unfenced(&self) -> Option<SlotGuard<'_, L, S>> {
        let busy = self.mark_busy()?;
        if self.claim.load(Acquire) != OPEN {
            std::hint::cold_path();
            return None;
        }
        Some(SlotGuard { local: self.local.get_mut(), busy, not_send: PhantomData })
    }

    #[inline]
    fn mark_busy(&self) -> Option<Busy<'_, L, S>> {
        if self.busy.load(Acquire) {
            std::hint::cold_path();
            return None;
        }
        self.busy.store(true, Relaxed);
        barrier_point();
        Some(Busy(self))
    }

    pub(crate) fn try_claim(&self, token: u64) -> Option<Claim<'_, L, S>> {
        let take = |unclaimed| self.claim.compare_exchange(unclaimed, token, Acquire, Relaxed);
        let unclaimed = take(FENCED).or_else(|_| take(OPEN)).ok()?;
        Some(Claim { slot: self, unclaimed })
    }

    /// Runs the exit hook and drops the local state, under a claim so that visitors wait for both.
    ///
    /// # Safety
    /// The caller holds the slot's index, and never enters the slot again.
    pub(crate) unsafe fn vacate(&self, hook: impl FnOnce(&mut L, &S)) {
        // A guard that was leaked, or kept in another thread-local, may still use the state. This
        // comes before the claim, which a visitor may hold until that guard ends.
        if self.busy.load(Acquire) {
            return;
        }
        let mut round = 0;
        let _claim = loop {
            match self.try_claim(token()) {
                Some(claim) => break claim,
                None if self.is_held_for_good() => return,
                None => pause(&mut round),
            }
        };
        // SAFETY: the claim keeps visitors out, no guard exists, and only the caller could enter.
        if let Some(mut local) = self.local.get_mut().with(|p| unsafe { (*p).take() }) {
            contain_panic(|| hook(&mut local, &self.shared));
            contain_panic(|| drop(local));
        }
        self.live.store(false, Release);
    }
}

/// A visitor's half of the handshake. Dropping it lets the owner back in.
pub(crate) struct Claim<'a, L, S> {
    slot: &'a Slot<L, S>,
    /// What `claim` goes back to.
    unclaimed: u64,
}

impl<L, S> Claim<'_, L, S> {
    /// Whether the owner counts on the visitor to fence it.
    pub(crate) fn needs_barrier(&self) -> bool {
        self.unclaimed == OPEN
    }

    /// Has the owner run its own fence from now on.
    pub(crate) fn revoke_barrier(&mut self) {
        self.unclaimed = FENCED;
    }

    /// Calls `f` on the state, if there is any. Returns false if the owner is still inside.
    ///
    /// # Safety
    /// The caller is the owner. Or, since it took the claim, it has fenced, and has fenced the owner
    /// too if the claim needed the barrier.
    pub(crate) unsafe fn try_access(&mut self, f: impl FnOnce(&mut L, &S)) -> bool {
        let slot = self.slot;
        if slot.busy.load(Acquire) {
            return false;
        }
        if slot.is_live() {
            slot.local.get_mut().with(|p| {
                // SAFETY: the owner is outside, and sees the claim if it tries to enter.
                if let Some(local) = unsafe { &mut *p } {
                    f(local, &slot.shared);
                }
            });
        }
        true
    }
}

impl<L, S> Drop for Claim<'_, L, S> {
    fn drop(&mut self) {
        self.slot.claim.store(self.unclaimed, Release);
    }
}

struct Busy<'a, L, S>(&'a Slot<L, S>);

impl<L, S> Drop for Busy<'_, L, S> {
    #[inline]
    fn drop(&mut self) {
        self.0.busy.store(false, Release);
    }
}

/// Exclusive access to the calling thread's local state, from
/// [`ThreadSlots::enter`](crate::ThreadSlots::enter).
///
/// Visitors wait while it exists, so keep it briefly and never leak it. It stays on its thread:
///
/// ```compile_fail
/// let slots: thread_slots::ThreadSlots<u8> = thread_slots::ThreadSlots::new(|| 0);
/// let guard = slots.enter();
/// std::thread::scope(|scope| drop(scope.spawn(move || drop(guard))));
/// ```
pub struct SlotGuard<'a, L, S = ()> {
    // Before `busy`, so that the access ends before the flag is cleared.
    local: MutPtr<Option<L>>,
    busy: Busy<'a, L, S>,
    not_send: PhantomData<*mut L>,
}

impl<'a, L, S> SlotGuard<'a, L, S> {
    /// The slot's shared state.
    #[inline]
    pub fn shared(&self) -> &'a S {
        &self.busy.0.shared
    }
}

impl<L, S> Deref for SlotGuard<'_, L, S> {
    type Target = L;

    #[inline]
    fn deref(&self) -> &L {
        // SAFETY: the guard has the state to itself, and a busy slot is never vacated.
        self.local.with(|p| unsafe { (*p).as_ref().unwrap_unchecked() })
    }
}

impl<L, S> DerefMut for SlotGuard<'_, L, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut L {
        // SAFETY: as in `deref`, and the guard is borrowed mutably.
        self.local.with(|p| unsafe { (*p).as_mut().unwrap_unchecked() })
    }
}

impl<L: fmt::Debug, S> fmt::Debug for SlotGuard<'_, L, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SlotGuard").field(&**self).finish()
    }
}
