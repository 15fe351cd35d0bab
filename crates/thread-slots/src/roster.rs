//! The slow paths of one instance: a thread's arrival, its exit, and the instance's own end.
//!
//! Threads hold the roster weakly, so either may go first. User code (`init`, `Default`, the hook
//! and `Drop`) never runs under the lock. An arrival that finds memory exhausted gives up, and
//! nothing else allocates.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, PoisonError};

use crossbeam_utils::CachePadded;

use crate::directory::{Directory, OwnedSlot, Storage};
use crate::owned::Owned;
use crate::slot::Slot;
use crate::sync::{Condvar, Mutex, fence, lock};
use crate::thread::{self, Departure, contain_panic};
use crate::token::token;

pub(crate) type ExitHook<L, S> = Arc<dyn Fn(&mut L, &S) + Send + Sync>;

pub(crate) struct Roster<L, S> {
    state: Mutex<State<L, S>>,
    hook_finished: Condvar,
}

struct State<L, S> {
    storage: Storage<L, S>,
    on_exit: Option<ExitHook<L, S>>,
    closed: bool,
    /// Tokens of the threads that are inside `init`.
    arriving: Vec<u64>,
    /// Tokens of the threads that are inside the exit hook.
    departing: Vec<u64>,
    /// The slot of a thread whose hook dropped the instance. That thread still holds the roster.
    last_slot: Option<OwnedSlot<L, S>>,
}

/// Takes a thread off the `arriving` list, even if `init` panics.
struct Arrival<'a, L, S>(&'a Roster<L, S>);

impl<L, S> Drop for Arrival<'_, L, S> {
    fn drop(&mut self) {
        lock(&self.0.state).arriving.retain(|&t| t != token());
    }
}

impl<L, S> Roster<L, S> {
    pub(crate) fn new(directory: &Directory<L, S>, on_exit: Option<ExitHook<L, S>>) -> Self {
        Self {
            state: Mutex::new(State {
                storage: Storage::new(directory),
                on_exit,
                closed: false,
                arriving: Vec::new(),
                departing: Vec::new(),
                last_slot: None,
            }),
            hook_finished: Condvar::new(),
        }
    }

    /// Waits for other threads' running hooks, then drops the slots and the hook on this thread.
    pub(crate) fn close(&self) {
        let mut state = lock(&self.state);
        state.closed = true;
        // A hook may drop its own instance, and cannot wait for itself.
        while state.departing.iter().any(|&t| t != token()) {
            state = (self.hook_finished.wait(state)).unwrap_or_else(PoisonError::into_inner);
        }
        if !state.departing.is_empty() {
            state.last_slot = state.storage.take_slot(|slot| slot.is_claimed_by(token()));
        }
        let storage = state.storage.take();
        let on_exit = state.on_exit.take();
        drop(state);
        drop((storage, on_exit));
    }
}

impl<L: Send + 'static, S: Default + Send + Sync + 'static> Roster<L, S> {
    /// Gives the calling thread a live slot that `directory` finds, unless the thread is exiting,
    /// it is already inside this call, or memory is exhausted.
    ///
    /// # Safety
    /// `directory` is the same on every call, and is not used after [`Self::close`].
    pub(crate) unsafe fn arrive(
        self: &Arc<Self>,
        directory: &Directory<L, S>,
        init: impl FnOnce() -> L,
    ) -> Option<()> {
        let index = thread::assign_index()?;
        thread::reserve_notice()?;
        let mut state = lock(&self.state);
        if state.arriving.contains(&token()) {
            return None;
        }
        // Threads that exit at once have different indices, so the highest leaves room for all.
        state.arriving.try_reserve(1).and(state.departing.try_reserve(index + 1)).ok()?;
        // SAFETY: the caller's promise; only `close` drops the storage.
        unsafe { state.storage.reserve(directory, index) }?;
        state.arriving.push(token());
        let existing = state.storage.slot(index);
        drop(state);
        let _arrival = Arrival(self);

        let slot = existing.or_else(|| {
            let slot = Owned::new(CachePadded::new(Slot::new(S::default()))).ok()?;
            let mut state = lock(&self.state);
            // SAFETY: as for `reserve`.
            unsafe { state.storage.insert(directory, index, slot) };
            state.storage.slot(index)
        })?;
        // SAFETY: the slot lives until `close`. This thread holds `index`, and `arriving` turns a
        // re-entrant `init` away.
        unsafe { (*slot).occupy(init) };
        // This fails only if `init` used up the room. The state then waits for the next arrival.
        thread::notify_on_exit(Arc::<Self>::downgrade(self))?;
        lock(&self.state).storage.bind(index);
        // Pairs with the fence that opens a visit: either the visitor finds this slot live, or
        // this thread sees what the visitor wrote before its visit.
        fence(SeqCst);
        Some(())
    }
}

impl<L: Send, S: Send + Sync> Departure for Roster<L, S> {
    fn depart(&self, index: usize) {
        let mut state = lock(&self.state);
        let Some(slot) = state.storage.slot(index).filter(|_| !state.closed) else {
            return;
        };
        state.storage.unbind(index);
        state.departing.push(token());
        let on_exit = state.on_exit.clone();
        drop(state);

        // SAFETY: `close` waits for this thread, or keeps this slot if this thread calls it. The
        // thread still holds `index`, and an exiting thread finds no slot to enter.
        unsafe {
            (*slot).vacate(|local, shared| {
                if let Some(hook) = &on_exit {
                    hook(local, shared);
                }
            });
        }
        // This is the last reference if the hook dropped the instance.
        contain_panic(|| drop(on_exit));

        lock(&self.state).departing.retain(|&t| t != token());
        self.hook_finished.notify_all();
    }
}
