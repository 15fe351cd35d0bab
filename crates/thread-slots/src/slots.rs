//! The public type.

use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::directory::Directory;
use crate::roster::{ExitHook, Roster};
use crate::slot::{Slot, SlotGuard};
use crate::visit::{Patience, visit};
use crate::{Builder, recent};

pub(crate) type Init<L> = Box<dyn Fn() -> L + Send + Sync>;

/// One cache-padded slot for each thread that uses this instance.
///
/// A slot has two parts:
///
/// - `L`, the local state, which one thread holds at a time. It is made on a thread's first use,
///   and dropped when the thread exits or the instance is dropped, whichever comes first.
/// - `S`, the shared state, which any thread may read at any time. It outlives its thread and
///   passes to a later one, so counts kept in it survive.
///
/// Dropping the instance waits for exit hooks that are running, then drops every slot.
///
/// Local state moves between threads, so it must be `Send`:
///
/// ```compile_fail
/// let _: thread_slots::ThreadSlots<std::rc::Rc<u8>> = thread_slots::ThreadSlots::new(Default::default);
/// ```
/// ```
/// let _: thread_slots::ThreadSlots<std::cell::Cell<u8>> = thread_slots::ThreadSlots::new(Default::default);
/// ```
pub struct ThreadSlots<L, S = ()> {
    directory: Directory<L, S>,
    roster: Arc<Roster<L, S>>,
    init: Init<L>,
    id: recent::InstanceId,
}

impl<L: Send + 'static, S: Default + Send + Sync + 'static> ThreadSlots<L, S> {
    /// Slots whose local state `init` makes, with no exit hook.
    pub fn new(init: impl Fn() -> L + Send + Sync + 'static) -> Self {
        Self::builder(init).build()
    }

    /// Like [`new`](Self::new), with options.
    pub fn builder(init: impl Fn() -> L + Send + Sync + 'static) -> Builder<L, S> {
        Builder::new(Box::new(init))
    }

    pub(crate) fn from_parts(init: Init<L>, on_exit: Option<ExitHook<L, S>>) -> Self {
        let directory = Directory::new();
        let roster = Arc::new(Roster::new(&directory, on_exit));
        Self { directory, roster, init, id: recent::InstanceId::new() }
    }

    /// Takes the calling thread's local state. After the thread's first call this never waits or
    /// allocates, and it runs one atomic read-modify-write in the slot's life, to end its fencing.
    ///
    /// Returns `None` if the thread already holds a guard, is inside `init`, is exiting, is being
    /// visited, or finds no memory for its slot, so callers need a path that does without the slot.
    #[inline]
    pub fn enter(&self) -> Option<SlotGuard<'_, L, S>> {
        let slot = self.slot()?;
        // SAFETY: `slot` finds only a slot that this thread owns and has occupied.
        unsafe { slot.enter() }
    }

    /// The quickest case of [`enter`](Self::enter), for a fast path that falls back on it.
    ///
    /// It is `None` too until `enter` has prepared the slot, and may always be, as it is where the
    /// owner has to fence. In return it is short enough to inline into a destructor.
    #[inline]
    pub fn enter_if_present(&self) -> Option<SlotGuard<'_, L, S>> {
        let slot = self.directory.find_near()?;
        // SAFETY: the directory finds only a slot that this thread owns and has occupied.
        unsafe { slot.enter_unfenced() }
    }

    /// Like [`enter`](Self::enter), and makes this the thread's one recent instance.
    #[inline]
    pub fn enter_as_recent(&self) -> Option<SlotGuard<'_, L, S>> {
        let slot = self.slot()?;
        recent::set(self.id, NonNull::from_ref(slot).cast());
        // SAFETY: `slot` finds only a slot that this thread owns and has occupied.
        unsafe { slot.enter() }
    }

    /// Like [`enter`](Self::enter), but `None` too unless this is the instance on which the thread
    /// last called [`enter_as_recent`](Self::enter_as_recent).
    ///
    /// The slot's address comes from the thread alone, so the processor can use the slot before a
    /// pointer that leads to `self` has been loaded.
    #[inline]
    pub fn enter_if_recent(&self) -> Option<SlotGuard<'_, L, S>> {
        let slot = self.recent()?;
        // SAFETY: `recent` finds only a slot that this thread owns and has occupied.
        unsafe { slot.enter() }
    }

    /// Like [`enter_if_present`](Self::enter_if_present), and as quick to find the slot as
    /// [`enter_if_recent`](Self::enter_if_recent) whenever that would succeed.
    ///
    /// It suits instances that a thread uses in turn, and that cannot all be its recent one.
    #[inline]
    pub fn enter_if_recent_or_present(&self) -> Option<SlotGuard<'_, L, S>> {
        let slot = match self.recent() {
            Some(slot) => slot,
            None => {
                std::hint::cold_path();
                self.directory.find_near()?
            }
        };
        // SAFETY: both find only a slot that this thread owns and has occupied.
        unsafe { slot.enter_unfenced() }
    }

    /// The calling thread's shared state, with no handshake. `None` if the thread is inside `init`,
    /// is exiting, or finds no memory for its slot.
    ///
    /// No other running thread gets the same value from this method. A reference that is kept into
    /// the thread's exit stays valid, but may by then be another thread's too.
    #[inline]
    pub fn current(&self) -> Option<&S> {
        self.slot().map(|slot| &slot.shared)
    }

    /// The shared state of every slot, those of exited threads included. Takes no lock.
    pub fn shared(&self) -> impl Iterator<Item = &S> {
        self.directory.iter().map(|slot| &slot.shared)
    }

    /// Calls `f` on every thread's slot, waiting for guards, other visitors and running exit hooks.
    ///
    /// Each guard either ends before `f` sees its slot, or sees what the caller wrote before this
    /// call. A visit allocates nothing.
    ///
    /// Returns the number of slots skipped. That is 0 unless the caller is itself inside a guard,
    /// visit or exit hook of this instance, where waiting could deadlock and this acts as
    /// [`try_visit`](Self::try_visit). Between instances it is like a lock: holders of two that
    /// visit each other's wait for ever. The child of a `fork` also skips the slots that its
    /// parent's other threads were holding.
    pub fn visit(&self, f: impl FnMut(&mut L, &S)) -> usize {
        visit(&self.directory, Patience::Wait, f)
    }

    /// Calls `f` on every slot that is not in use, and returns the number skipped.
    pub fn try_visit(&self, f: impl FnMut(&mut L, &S)) -> usize {
        visit(&self.directory, Patience::Skip, f)
    }

    #[inline]
    fn recent(&self) -> Option<&Slot<L, S>> {
        let slot = recent::get(self.id)?.cast::<Slot<L, S>>();
        // SAFETY: it was set under this instance's id, so it is this thread's slot here, which lives
        // as long as `self`. It is cleared before the thread gives the slot up.
        Some(unsafe { slot.as_ref() })
    }

    #[inline]
    fn slot(&self) -> Option<&Slot<L, S>> {
        match self.directory.find() {
            Some(slot) => Some(slot),
            None => self.arrive(),
        }
    }

    #[cold]
    #[inline(never)]
    fn arrive(&self) -> Option<&Slot<L, S>> {
        // SAFETY: the roster and the directory are made together, and only `drop` closes the roster.
        unsafe { self.roster.arrive(&self.directory, &self.init) }?;
        self.directory.find()
    }
}

impl<L, S> Drop for ThreadSlots<L, S> {
    fn drop(&mut self) {
        self.roster.close();
    }
}

impl<L, S> fmt::Debug for ThreadSlots<L, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadSlots")
            .field("slots", &self.directory.iter().count())
            .finish_non_exhaustive()
    }
}
