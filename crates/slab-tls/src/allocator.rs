//! The caches, the heap and the store together, at an address that every run records.
//!
//! That is how a box, which is only a pointer to its object, finds its way back.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::cache::{Caches, Entered, Policy};
use crate::class::{Class, bytes_of};
use crate::epoch::{CloseReport, Epoch};
use crate::epochs::{Heap, drop_owned};
use crate::error::{AllocError, EpochError, Refusal};
use crate::pages::{Config, Keep, PERIOD, Pages, Slot, Tenant};
use crate::sync::{Mutex, MutexGuard, lock};
use crate::system::Alarm;

/// How often an allocation trims before it fails, while other threads keep refilling the reserve.
const MAX_TRIMS: usize = 4;

/// Calls the instance of a method that has the class for a constant.
macro_rules! for_class {
    ($class:expr, $this:ident.$method:ident $arguments:tt) => {
        match $class {
            Class::B64 => $this.$method::<0> $arguments,
            Class::B96 => $this.$method::<1> $arguments,
            Class::B128 => $this.$method::<2> $arguments,
            Class::B192 => $this.$method::<3> $arguments,
            Class::B256 => $this.$method::<4> $arguments,
            Class::B384 => $this.$method::<5> $arguments,
            Class::B512 => $this.$method::<6> $arguments,
            Class::B768 => $this.$method::<7> $arguments,
        }
    };
}

/// The work of the reserve's alarm. It returns the delay until it is next due.
pub(crate) type Upkeep = Box<dyn FnMut() -> Option<Duration> + Send>;

pub(crate) struct Allocator {
    // Dropped first, which waits for exiting threads to finish handing their slots to the heap.
    pub(crate) caches: Caches,
    pub(crate) heap: Heap,
    pub(crate) pages: Store,
    /// Held while the alarm works, so that statistics never see it half done.
    upkeep: Mutex<()>,
}

/// Drops the objects that handles still own, when nothing else is left that could use them.
pub(crate) struct Store(Arc<Pages>);

impl Deref for Store {
    type Target = Pages;

    #[inline]
    fn deref(&self) -> &Pages {
        &self.0
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // SAFETY: no box, pin, region or cache is left, so nothing else can reach a slot.
        unsafe { drop_owned(self.used()) }
    }
}

/// The one lasting reference to an allocator. It outlives the alarm's last run, so the allocator and
/// its users' objects are never dropped on the scheduler's thread.
pub(crate) struct Keeper(pub(crate) Arc<Allocator>);

impl Drop for Keeper {
    fn drop(&mut self) {
        self.0.pages.alarm().cancel();
    }
}

impl Keeper {
    pub(crate) fn new(config: Config, policy: Policy, alarm: fn(Upkeep) -> Alarm) -> Self {
        Self(Arc::new_cyclic(|this: &Weak<Allocator>| {
            let address = NonNull::new(this.as_ptr().cast_mut()).expect("it has been allocated");
            let this = Weak::clone(this);
            let alarm = alarm(Box::new(move || this.upgrade()?.age_reserve().then_some(PERIOD)));
            let pages = Arc::new(Pages::new(config, Tenant(address.cast()), alarm));
            Allocator {
                caches: Caches::new(policy, Arc::clone(&pages), config.keeps_warm()),
                heap: Heap::new(Arc::clone(&pages)),
                pages: Store(pages),
                upkeep: Mutex::default(),
            }
        }))
    }
}

impl Allocator {
    /// # Safety
    /// The `Slab` that `slot` came from outlives `'a`.
    #[inline(always)]
    pub(crate) unsafe fn of<'a>(slot: Slot) -> &'a Self {
        // SAFETY: the `Slab` keeps its allocator at the address that the run recorded.
        unsafe { slot.page().tenant().0.cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn alloc(&self, epoch: Epoch, class: Class) -> Result<Slot, Refusal> {
        match self.caches.enter().and_then(|bins| bins.try_alloc(epoch.id(), class)) {
            Some(slot) => Ok(slot),
            None => for_class!(class, self.alloc_fresh(epoch)),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_fresh<const CLASS: usize>(&self, epoch: Epoch) -> Result<Slot, Refusal> {
        let class = Class::ALL[CLASS];
        match self.caches.enter().and_then(|bins| bins.try_alloc_fresh(epoch.id(), class)) {
            Some(slot) => Ok(slot),
            None => self.alloc_slowly(epoch, class),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_slowly(&self, epoch: Epoch, class: Class) -> Result<Slot, Refusal> {
        let attempt = || {
            let arena = self.heap.find(epoch).map_err(|_| Refusal::Epoch)?;
            self.caches.alloc(arena, epoch.id(), class)
        };
        self.insisting(attempt).inspect_err(|_| self.caches.count_failure(class))
    }

    /// Tries again after a trim, if an attempt lacks memory. Free slots may sit in other
    /// threads' caches, and empty slabs in other classes or in the reserve.
    #[inline]
    pub(crate) fn insisting<R>(
        &self,
        mut attempt: impl FnMut() -> Result<R, Refusal>,
    ) -> Result<R, Refusal> {
        let mut trims = 0;
        loop {
            match attempt() {
                Err(Refusal::Limit | Refusal::OutOfMemory) if self.is_worth_a_trim(trims) => {
                    self.trim();
                    trims += 1;
                }
                result => return result,
            }
        }
    }

    #[cold]
    fn is_worth_a_trim(&self, trims: usize) -> bool {
        trims == 0 || (trims < MAX_TRIMS && self.used_and_warm_slabs().1 > 0)
    }

    /// The error for a lack of memory.
    #[cold]
    pub(crate) fn shortage(&self, refusal: Refusal) -> AllocError {
        match self.pages.limit_bytes().filter(|_| refusal == Refusal::Limit) {
            Some(limit_bytes) => AllocError::LimitReached { value: (), limit_bytes },
            None => AllocError::OutOfMemory { value: () },
        }
    }

    /// Frees a slot that the caller owns, where its class is not a constant.
    #[inline(never)]
    pub(crate) fn free(&self, slot: Slot, class: Class) {
        if !self.caches.enter().is_some_and(|bins| bins.try_free(slot, class)) {
            self.free_slowly(slot, class);
        }
    }

    /// The same where it is one.
    ///
    /// Only the entry is inlined. With more, the compiler would not inline a box's drop glue, and
    /// would pass it the box through memory. With less, the callee would save registers around its
    /// access to thread-local storage.
    #[inline(always)]
    pub(crate) fn free_sized(&self, slot: Slot, class: Class) {
        let Some(bins) = self.caches.enter() else {
            return self.free_slowly(slot, class);
        };
        for_class!(class, self.free_in(slot, bins));
    }

    #[inline(never)]
    fn free_in<const CLASS: usize>(&self, slot: Slot, bins: Entered<'_>) {
        if !bins.try_free(slot, Class::ALL[CLASS]) {
            self.free_slowly(slot, Class::ALL[CLASS]);
        }
    }

    #[cold]
    #[inline(never)]
    fn free_slowly(&self, slot: Slot, class: Class) {
        self.caches.free(self.heap.arena_of(slot), slot, class);
    }

    pub(crate) fn open(&self) -> Result<Epoch, EpochError> {
        self.caches.reopen().map_or_else(|| self.heap.open(), Ok)
    }

    pub(crate) fn close(&self, epoch: Epoch) -> Result<CloseReport, EpochError> {
        let arena = self.heap.find(epoch)?;
        if !arena.begin_close(epoch.id()) {
            return Err(EpochError::Closed(epoch));
        }
        Ok(match self.caches.park_or_evict(arena, epoch.id()) {
            Some(slabs) => CloseReport { warm_bytes: bytes_of(slabs), ..CloseReport::default() },
            None => arena.finish_close(Keep::IfWanted),
        })
    }

    /// Returns the number of slabs released.
    #[inline(never)]
    pub(crate) fn trim(&self) -> usize {
        let stashed = self.caches.drain();
        let empty: usize = self.heap.arenas().map(|arena| arena.trim(Keep::Never)).sum();
        stashed + empty + self.pages.trim()
    }

    /// Ends one period of the reserve, and says whether there has to be another.
    ///
    /// What lay unused in the shared part is released. What threads have stashed, or have lent to
    /// epochs that left it empty, moves there, to be released next time unless it is taken again.
    pub(crate) fn age_reserve(&self) -> bool {
        let _upkeep = self.hold_upkeep();
        let system_takes_slabs = self.pages.end_period();
        self.caches.recall();
        for heir in self.heap.arenas().filter(|arena| arena.inherited() > 0) {
            heir.trim(Keep::IfWanted);
        }
        self.pages.begin_period(system_takes_slabs)
    }

    pub(crate) fn hold_upkeep(&self) -> MutexGuard<'_, ()> {
        lock(&self.upkeep)
    }

    /// The slabs in use, and those in the reserve. Takes no lock.
    pub(crate) fn used_and_warm_slabs(&self) -> (usize, usize) {
        let stashed = self.caches.stashed_slabs();
        (self.pages.in_use().saturating_sub(stashed), self.pages.warm() + stashed)
    }
}
