//! The slow paths of one instance: a thread's arrival, its exit, and the instance's own end.
//!
//! Threads hold the roster weakly, so either may go first. User code (`init`, `Default`, the hook
//! and `Drop`) never runs under the lock.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, PoisonError};

use crossbeam_utils::CachePadded;

use crate::directory::{Directory, Storage};
use crate::slot::Slot;
use crate::sync::{Condvar, Mutex, fence, lock, token};
use crate::thread::{self, Departure, contain_panic};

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
    arriving: Vec<usize>,
    /// Tokens of the threads that are inside the exit hook.
    departing: Vec<usize>,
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
        let storage = state.storage.take();
        let on_exit = state.on_exit.take();
        drop(state);
        drop((storage, on_exit));
    }
}

impl<L: Send + 'static, S: Default + Send + Sync + 'static> Roster<L, S> {
    /// Gives the calling thread a live slot that `directory` finds, unless the thread is exiting
    /// or is already inside this call.
    ///
    /// # Safety
    /// `directory` is the same on every call, and is not used after [`Self::close`].
    pub(crate) unsafe fn arrive(
        self: &Arc<Self>,
        directory: &Directory<L, S>,
        init: impl FnOnce() -> L,
    ) {
        let Some(index) = thread::assign_index() else {
            return;
        };
        let mut state = lock(&self.state);
        if state.arriving.contains(&token()) {
            return;
        }
        state.arriving.push(token());
        let existing = state.storage.slot(index);
        drop(state);
        let _arrival = Arrival(self);

        let slot = existing.unwrap_or_else(|| {
            let slot = Arc::new(CachePadded::new(Slot::new(S::default())));
            let mut state = lock(&self.state);
            // SAFETY: the caller's promise; only `close` drops the storage.
            unsafe { state.storage.insert(directory, index, Arc::clone(&slot)) };
            slot
        });
        // SAFETY: this thread holds `index`, and `arriving` turns a re-entrant `init` away.
        unsafe { slot.occupy(init) };
        thread::notify_on_exit(Arc::<Self>::downgrade(self));
        lock(&self.state).storage.bind(index);
        // Pairs with the fence that opens a visit: either the visitor finds this slot live, or
        // this thread sees what the visitor wrote before its visit.
        fence(SeqCst);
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

        // SAFETY: this thread still holds `index`, and an exiting thread finds no slot to enter.
        unsafe {
            slot.vacate(|local, shared| {
                if let Some(hook) = &on_exit {
                    hook(local, shared);
                }
            });
        }
        // These are the last references if the hook dropped the instance.
        contain_panic(|| drop((slot, on_exit)));

        lock(&self.state).departing.retain(|&t| t != token());
        self.hook_finished.notify_all();
    }
}
