//! The caches, the arenas and the store together, at an address that every run records.
//!
//! That is how a box, which is only a pointer to its object, finds its way back.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::arena::{Arena, Contents, Heap, Registry, Ticket, drop_owned};
use crate::cache::{Caches, Entered, Freed, Policy};
use crate::class::{Class, SLAB_BYTES};
use crate::epoch::{CloseReport, Epoch};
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
    // Dropped first, which waits for exiting threads to finish handing their heaps over.
    pub(crate) caches: Caches,
    pub(crate) arenas: Registry,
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
                arenas: Registry::new(Arc::clone(&pages)),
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
        match self.caches.enter().and_then(|local| local.try_alloc(epoch.id(), class)) {
            Some(slot) => Ok(slot),
            None => for_class!(class, self.alloc_in_next_slab(epoch)),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_in_next_slab<const CLASS: usize>(&self, epoch: Epoch) -> Result<Slot, Refusal> {
        let class = Class::ALL[CLASS];
        match self.caches.enter_fenced().and_then(|local| local.try_next_slab(epoch.id(), class)) {
            Some(slot) => Ok(slot),
            None => self.alloc_slowly(epoch, class),
        }
    }

    #[cold]
    #[inline(never)]
    fn alloc_slowly(&self, epoch: Epoch, class: Class) -> Result<Slot, Refusal> {
        let attempt = || {
            let arena = self.arenas.find(epoch).map_err(|_| Refusal::Epoch)?;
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
        self.free_sized(slot, class);
    }

    /// The same where it is one.
    ///
    /// Only the entry is inlined. With more, the compiler would not inline a box's drop glue, and
    /// would pass it the box through memory. With less, the callee would save registers around its
    /// access to thread-local storage.
    #[inline(always)]
    pub(crate) fn free_sized(&self, slot: Slot, class: Class) {
        let Some(local) = self.caches.enter() else {
            return self.free_fenced(slot, class);
        };
        for_class!(class, self.free_in(slot, local));
    }

    #[cold]
    #[inline(never)]
    fn free_fenced(&self, slot: Slot, class: Class) {
        match self.caches.enter_fenced() {
            Some(local) => for_class!(class, self.free_in(slot, local)),
            None => self.free_slowly(slot, class),
        }
    }

    #[inline(never)]
    fn free_in<const CLASS: usize>(&self, slot: Slot, mut local: Entered<'_>) {
        let heap = Heap::of(slot.page());
        // A search, because the processor predicts a branch but has to wait for a computed index.
        // Written out, so that each way gets code of its own with constant offsets.
        macro_rules! search {
            ($($way:literal)*) => {$(
                if local.serves($way, heap) {
                    if !local.try_free($way, slot, Class::ALL[CLASS]) {
                        self.free_in_full_slab::<CLASS, $way>(slot, local);
                    }
                    return;
                }
            )*};
        }
        search!(0 1 2 3);
        self.free_unserved::<CLASS>(slot, local, heap);
    }

    // This and the next are apart so that `free_in` needs no saved registers.
    #[inline(never)]
    fn free_in_full_slab<const CLASS: usize, const WAY: usize>(
        &self,
        slot: Slot,
        local: Entered<'_>,
    ) {
        if !local.try_free_in_full_slab(WAY, slot, Class::ALL[CLASS]) {
            self.free_slowly(slot, Class::ALL[CLASS]);
        }
    }

    #[inline(never)]
    fn free_unserved<const CLASS: usize>(&self, slot: Slot, local: Entered<'_>, heap: &Heap) {
        match local.try_free_unserved(heap, slot, Class::ALL[CLASS]) {
            Freed::Done => {}
            Freed::SlabIsEmpty => self.release_slab_of(slot),
            Freed::NotYet => self.free_slowly(slot, Class::ALL[CLASS]),
        }
    }

    #[cold]
    #[inline(never)]
    fn release_slab_of(&self, slot: Slot) {
        self.arenas.arena_of(slot).release_slab(slot.page());
    }

    #[cold]
    #[inline(never)]
    fn free_slowly(&self, slot: Slot, class: Class) {
        self.caches.free(self.arenas.arena_of(slot), slot, class);
    }

    /// Moves an object from a slot that has no generation left to a new slab, and retires the slot.
    ///
    /// # Safety
    /// As for [`Ticket::issue`], and the object may be moved.
    #[cold]
    pub(crate) unsafe fn relocate(&self, from: Slot, class: Class, contents: Contents) -> Ticket {
        let arena = self.arenas.arena_of(from);
        let Some(page) = arena.take_slab_regardless(from, class) else {
            handle_alloc_error(Layout::new::<[u8; SLAB_BYTES]>());
        };
        // SAFETY: every slab has a first slot. The caller owns it and `from`, which are of one class.
        let (to, ticket) = unsafe {
            let to = Slot::at(page, class, 0);
            to.address().copy_from_nonoverlapping(from.address(), class.size());
            (to, Ticket::issue(to, class, contents))
        };
        self.caches.give(arena, page, class.all_free() ^ to.bit(class), class);
        if !arena.retire(from, class) {
            self.caches.give(arena, from.page(), from.bit(class), class);
        }
        ticket.expect("a slab that is out of generations is never handed out")
    }

    pub(crate) fn open(&self) -> Result<Epoch, EpochError> {
        self.caches.reopen().map_or_else(|| self.arenas.open(), Ok)
    }

    pub(crate) fn close(&self, epoch: Epoch) -> Result<CloseReport, EpochError> {
        let arena = self.arenas.find(epoch)?;
        if !arena.begin_close(epoch.id()) {
            return Err(EpochError::Closed(epoch));
        }
        Ok(self.caches.close(arena, epoch.id()))
    }

    /// Returns the number of slabs released.
    #[inline(never)]
    pub(crate) fn trim(&self) -> usize {
        self.trim_arenas(|_| true, Keep::Never) + self.pages.trim()
    }

    fn trim_arenas(&self, choose: fn(&Arena) -> bool, keep: Keep) -> usize {
        let owned = self.caches.trim(choose, keep);
        let chosen = self.arenas.arenas().filter(|arena| choose(arena));
        owned + chosen.map(|arena| arena.trim(keep)).sum::<usize>()
    }

    /// Ends one period of the reserve, and says whether there has to be another.
    ///
    /// What lay unused in the shared part is released. What threads have stashed, or have lent to
    /// epochs that left it empty, moves there, to be released next time unless it is taken again.
    pub(crate) fn age_reserve(&self) -> bool {
        let _upkeep = self.hold_upkeep();
        let system_takes_slabs = self.pages.end_period();
        self.trim_arenas(|arena| arena.inherited() > 0, Keep::IfWanted);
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
