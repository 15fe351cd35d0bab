//! Hands out slabs within the limit, and keeps or releases those that come back.
//!
//! The warm reserve has two parts. The shared part is here, under the lock. The rest is in threads'
//! stashes, which this layer counts as in use and knows only by their *grants*: room in the reserve
//! that a thread may fill without asking.
//!
//! Room is given only once the alarm is set, and the alarm stays set while any slab is warm or
//! granted. So no path that stays within its grant has to think of time.

use std::alloc::Layout;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::chunk::{CHUNK_SLABS, HUGE_SLABS, Lot, pages_from};
use super::demand::{Demand, PERIOD};
use super::page::{Chain, Page, ShardId, Span, Tenant, Words};
use super::request::{Config, Growth, Keep, Outcome};
use super::run::{Anchor, Source};
use super::space::{Lease, Space};
use super::warm_blocks::{WarmBlocks, slabs_in};
use crate::class::{SLAB_BYTES, bytes_of};
use crate::error::Refusal;
use crate::sync::{Mutex, MutexGuard, lock};
use crate::system::{Alarm, Mapping, Usage};
use crate::table::Table;

struct State {
    space: Space,
    demand: Demand,
    blocks: WarmBlocks,
    granted: usize,
    /// The fewest warm slabs since the period began. That many have gone unused.
    unused: usize,
    alarm_is_set: bool,
    /// Whether the system has them, once that has been asked.
    has_huge_pages: Option<bool>,
    released_bytes: u64,
}

/// In slabs. Written under the lock, and read without it for statistics.
#[derive(Default)]
struct Level(AtomicUsize);

impl Level {
    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    fn raise(&self, slabs: usize) {
        self.0.store(self.get() + slabs, Relaxed);
    }

    fn lower(&self, slabs: usize) {
        self.0.store(self.get() - slabs, Relaxed);
    }
}

pub(crate) struct Pages {
    anchors: Table<Anchor>,
    config: Config,
    alarm: Alarm,
    state: Mutex<State>,
    in_use: Level,
    warm: Level,
    /// Mappings of their own, for blocks that are too large for a chunk.
    large: Level,
    warm_large: Level,
}

impl Pages {
    pub(crate) fn new(config: Config, tenant: Tenant, alarm: Alarm) -> Self {
        let state = State {
            space: Space::new(Source { backend: config.backend, tenant }),
            demand: Demand::default(),
            blocks: WarmBlocks::default(),
            granted: 0,
            unused: 0,
            alarm_is_set: false,
            has_huge_pages: (!config.huge_pages).then_some(false),
            released_bytes: 0,
        };
        let [in_use, warm, large, warm_large] = Default::default();
        Self {
            anchors: Table::new(),
            config,
            alarm,
            state: Mutex::new(state),
            in_use,
            warm,
            large,
            warm_large,
        }
    }

    pub(crate) fn alarm(&self) -> &Alarm {
        &self.alarm
    }

    pub(crate) fn limit_bytes(&self) -> Option<usize> {
        self.config.limit_bytes
    }

    /// Slabs that have been handed out, and large blocks counted in slabs.
    pub(crate) fn in_use(&self) -> usize {
        self.in_use.get() + self.large.get()
    }

    /// The shared part of the reserve, with large blocks counted in slabs.
    pub(crate) fn warm(&self) -> usize {
        self.warm.get() + self.warm_large.get()
    }

    pub(crate) fn reserved_bytes(&self) -> u64 {
        lock(&self.state).space.reserved_bytes()
            + bytes_of(self.large.get() + self.warm_large.get())
    }

    pub(crate) fn released_bytes(&self) -> u64 {
        lock(&self.state).released_bytes
    }

    /// # Safety
    /// The slab has had a handle.
    #[inline]
    pub(crate) unsafe fn words(&self, run: u32, slab: usize) -> &Words {
        // SAFETY: the caller's promise, and runs last as long as the store.
        unsafe { self.anchor(run).words(slab) }
    }

    /// # Safety
    /// The caller owns or has pinned a slot of the slab.
    #[inline]
    pub(crate) unsafe fn page(&self, run: u32, slab: usize) -> Page {
        // SAFETY: the caller's promise.
        unsafe { self.anchor(run).page(slab) }
    }

    /// Takes slabs for an epoch, highest address first.
    pub(crate) fn take(
        &self,
        growth: Growth<'_>,
    ) -> Result<impl Iterator<Item = Page> + use<>, Refusal> {
        let mut state = lock(&self.state);
        let warm = (self.warm.get() > 0).then(|| state.space.find_warm(growth.near, growth.warm));
        let (first, lot) = match warm.flatten() {
            Some(lot) => (self.occupy_warm(&mut state, lot), lot),
            None => {
                let room = if growth.within_limit { self.headroom(1)? } else { usize::MAX };
                if growth.huge
                    && room >= HUGE_SLABS
                    && *state.has_huge_pages.get_or_insert_with(|| self.config.backend.has_huge_pages())
                    // SAFETY: nobody has the slabs until they are returned.
                    && let Some((first, prefault)) = unsafe { state.space.occupy_huge() }
                {
                    self.note_cold(&mut state, HUGE_SLABS);
                    drop(state);
                    prefault();
                    // SAFETY: occupied slabs are prepared.
                    return Ok(unsafe { pages_from(first, HUGE_SLABS / CHUNK_SLABS, u64::MAX) });
                }
                let lot = state.space.find_cold(
                    &self.anchors,
                    (growth.near, growth.lease),
                    growth.cold.min(room),
                );
                let lot = lot.ok_or(Refusal::OutOfMemory)?;
                (self.occupy_cold(state, lot), lot)
            }
        };
        // SAFETY: occupied slabs are prepared.
        Ok(unsafe { pages_from(first, 1, lot.bits) })
    }

    /// Takes from `needed` to `wanted` adjacent slabs, which is at most a chunk.
    pub(crate) fn take_span(
        &self,
        needed: usize,
        wanted: usize,
        near: ShardId,
    ) -> Result<Span, Refusal> {
        let mut state = lock(&self.state);
        let warm =
            (self.warm.get() >= needed).then(|| state.space.find_warm_span(near, needed, wanted));
        let (first, lot) = match warm.flatten() {
            Some(lot) => (self.occupy_warm(&mut state, lot), lot),
            None => {
                let wanted = wanted.min(self.headroom(needed)?);
                let lot = state.space.find_cold_span(&self.anchors, needed, wanted);
                let lot = lot.ok_or(Refusal::OutOfMemory)?;
                (self.occupy_cold(state, lot), lot)
            }
        };
        // SAFETY: occupied slabs are prepared.
        let lowest = unsafe { pages_from(first, 1, lot.bits & lot.bits.wrapping_neg()) }.next();
        Ok(Span { first: lowest.expect("a lot has a slab"), slabs: lot.len() })
    }

    pub(crate) fn end_lease(&self, lease: Lease) {
        lock(&self.state).space.end_lease(lease);
    }

    /// Takes an epoch's slabs back, in time linear in their number.
    ///
    /// # Safety
    /// Each slab is in use, has no slot out, and is not used by the caller again.
    pub(crate) unsafe fn give(&self, mut pages: Chain, near: ShardId, keep: Keep) -> Outcome {
        let mut state = lock(&self.state);
        while let Some(page) = pages.pop() {
            state.space.stage(page, near);
        }
        // SAFETY: the caller's promise.
        unsafe { self.settle(&mut state, keep) }
    }

    /// # Safety
    /// Each span came from `take_span`, and is not used again once the iterator has yielded it.
    pub(crate) unsafe fn give_spans(
        &self,
        spans: impl Iterator<Item = Span>,
        near: ShardId,
        keep: Keep,
    ) -> Outcome {
        let mut state = lock(&self.state);
        spans.for_each(|span| state.space.stage_lot(Lot::of(span), near));
        // SAFETY: the caller's promise.
        unsafe { self.settle(&mut state, keep) }
    }

    /// A mapping of at least `layout`, which `give_large` takes back.
    pub(crate) fn take_large(&self, layout: Layout) -> Result<Mapping, Refusal> {
        if let Some(mapping) = self.take_warm_large(layout) {
            return Ok(mapping);
        }
        let slabs = self.charge(layout.size(), 0)?;
        let mapping = Mapping::new(self.config.backend, layout, Usage::Whole);
        self.end_charge(slabs, mapping.is_some());
        mapping.ok_or(Refusal::OutOfMemory)
    }

    /// Grows a large block to at least `layout`, whose alignment it has. Its start may move.
    pub(crate) fn grow_large(&self, mapping: &mut Mapping, layout: Layout) -> Result<(), Refusal> {
        if let Some(mut larger) = self.take_warm_large(layout) {
            larger.copy_from(mapping);
            self.give_large(std::mem::replace(mapping, larger));
            return Ok(());
        }
        let slabs = self.charge(layout.size(), mapping.len())?;
        let grown = mapping.grow(layout.size());
        self.end_charge(slabs, grown);
        if grown { Ok(()) } else { Err(Refusal::OutOfMemory) }
    }

    /// Keeps a large block warm if there is room for all of it, and otherwise unmaps it.
    pub(crate) fn give_large(&self, mapping: Mapping) {
        let slabs = slabs_in(&mapping);
        let mut state = lock(&self.state);
        let earned = state.blocks.demand.allowance().saturating_sub(self.warm_large.get());
        let has_room = earned >= slabs && self.room_within_cap(&mut state, earned) >= slabs;
        let kept = if has_room { state.blocks.keep(mapping) } else { Err(mapping) };
        let released = if kept.is_ok() { 0 } else { slabs };
        self.large.lower(slabs);
        self.warm_large.raise(slabs - released);
        state.released_bytes += bytes_of(released);
        state.blocks.demand.note_return(released, self.alarm.now());
        // A block that was not kept is unmapped without the lock.
        drop(state);
    }

    /// Sets `slabs` of the reserve's room aside for a stash, and says whether there was room.
    pub(crate) fn grant(&self, slabs: usize) -> bool {
        self.config.keeps_warm() && {
            let mut state = lock(&self.state);
            let granted = self.room(&mut state) >= slabs;
            state.granted += if granted { slabs } else { 0 };
            granted
        }
    }

    pub(crate) fn end_grant(&self, slabs: usize) {
        lock(&self.state).granted -= slabs;
    }

    /// Releases the slabs that have been warm for the whole period. Says whether the system took all.
    pub(crate) fn end_period(&self) -> bool {
        let unused = {
            let mut state = lock(&self.state);
            let unused = state.unused;
            state.demand.note_expiry(unused);
            unused
        };
        self.release_large(WarmBlocks::take_unused);
        self.release_warm(unused).warm == 0
    }

    /// Says whether the alarm has to ring again. Slabs that the system refuses are no reason to.
    pub(crate) fn begin_period(&self, system_takes_slabs: bool) -> bool {
        let mut state = lock(&self.state);
        state.unused = self.warm.get();
        state.blocks.begin_period();
        state.alarm_is_set =
            state.granted + self.warm_large.get() > 0 || (state.unused > 0 && system_takes_slabs);
        state.alarm_is_set
    }

    /// Empties the shared reserve and unmaps empty runs. Returns the number of slabs released.
    pub(crate) fn trim(&self) -> usize {
        let released =
            self.release_warm(usize::MAX).released + self.release_large(WarmBlocks::take_any);
        lock(&self.state).space.trim(&self.anchors);
        released
    }

    /// Every slab in use, as of when the iterator reaches its chunk.
    pub(crate) fn used(&self) -> impl Iterator<Item = Page> {
        (0..).map_while(|chunk| lock(&self.state).space.used(chunk)).flatten()
    }

    /// Shows `f` every slab in use, under the lock, so that none is released meanwhile.
    pub(crate) fn for_each_used(&self, mut f: impl FnMut(Page)) {
        for chunk in 0.. {
            let state = lock(&self.state);
            let Some(pages) = state.space.used(chunk) else {
                return;
            };
            pages.for_each(&mut f);
        }
    }

    #[inline]
    fn anchor(&self, run: u32) -> &Anchor {
        self.anchors.get(run).expect("anchors are never removed")
    }

    fn occupy_warm(&self, state: &mut State, lot: Lot) -> Page {
        self.warm.lower(lot.len());
        self.in_use.raise(lot.len());
        state.unused = state.unused.min(self.warm.get());
        state.space.occupy(lot)
    }

    fn occupy_cold(&self, mut state: MutexGuard<'_, State>, lot: Lot) -> Page {
        self.note_cold(&mut state, lot.len());
        let (first, prefault) = (state.space.occupy(lot), state.space.prefaulter(lot));
        drop(state);
        prefault();
        first
    }

    fn note_cold(&self, state: &mut State, slabs: usize) {
        let is_empty = self.warm.get() + state.granted == 0;
        state.demand.note_fault(slabs, is_empty, self.alarm.now());
        self.in_use.raise(slabs);
    }

    /// How many more slabs the limit allows, if that is at least `needed`. The caller has the lock.
    fn headroom(&self, needed: usize) -> Result<usize, Refusal> {
        let Some(limit_bytes) = self.config.limit_bytes else {
            return Ok(usize::MAX);
        };
        let room = (limit_bytes / SLAB_BYTES).saturating_sub(self.in_use() + self.warm());
        if room >= needed { Ok(room) } else { Err(Refusal::Limit) }
    }

    /// How many more slabs may be kept warm.
    fn room(&self, state: &mut State) -> usize {
        let earned = state.demand.allowance().saturating_sub(self.warm.get() + state.granted);
        self.room_within_cap(state, earned)
    }

    /// How much of the room that demand has `earned` the cap and the alarm allow.
    fn room_within_cap(&self, state: &mut State, earned: usize) -> usize {
        let cap = self.config.warm_limit_bytes / SLAB_BYTES;
        let room = earned.min(cap.saturating_sub(self.warm() + state.granted));
        if room > 0 && !state.alarm_is_set {
            state.alarm_is_set = self.alarm.set(PERIOD);
        }
        if state.alarm_is_set { room } else { 0 }
    }

    /// # Safety
    /// Nothing uses the slabs that are staged.
    unsafe fn settle(&self, state: &mut State, keep: Keep) -> Outcome {
        let room = if keep == Keep::IfWanted { self.room(state) } else { 0 };
        let mut outcome = Outcome::default();
        while let Some(lot) = state.space.next_leaving() {
            // SAFETY: the caller's promise.
            let warm = unsafe { state.space.vacate(lot, room.saturating_sub(outcome.warm)) };
            outcome.warm += warm;
            outcome.released += lot.len() - warm;
        }
        self.in_use.lower(outcome.warm + outcome.released);
        self.warm.raise(outcome.warm);
        state.released_bytes += bytes_of(outcome.released);
        if keep == Keep::IfWanted {
            state.demand.note_return(outcome.released, self.alarm.now());
        }
        outcome
    }

    /// Releases up to `slabs` warm ones, and lets other threads have the lock between chunks.
    fn release_warm(&self, slabs: usize) -> Outcome {
        let (mut outcome, mut end) = (Outcome::default(), usize::MAX);
        loop {
            let left = slabs - outcome.warm - outcome.released;
            let mut state = lock(&self.state);
            let lot =
                (left.min(self.warm.get()) > 0).then(|| state.space.coldest_warm(&mut end, left));
            let Some(lot) = lot.flatten() else {
                return outcome;
            };
            // SAFETY: warm slabs are not in use.
            let refused = unsafe { state.space.vacate(lot, 0) };
            let released = lot.len() - refused;
            self.warm.lower(released);
            state.unused = state.unused.min(self.warm.get());
            state.released_bytes += bytes_of(released);
            outcome =
                Outcome { warm: outcome.warm + refused, released: outcome.released + released };
        }
    }

    /// Counts a large block's growth from `old_len` to `len` bytes against the limit, in slabs.
    fn charge(&self, len: usize, old_len: usize) -> Result<usize, Refusal> {
        let len = len.checked_next_multiple_of(self.config.backend.page_bytes().unwrap_or(1));
        let slabs = len.ok_or(Refusal::OutOfMemory)?.div_ceil(SLAB_BYTES);
        let slabs = slabs.saturating_sub(old_len.div_ceil(SLAB_BYTES));
        let _state = lock(&self.state);
        self.headroom(slabs)?;
        self.large.raise(slabs);
        Ok(slabs)
    }

    /// Notes the faults of the `slabs` that were charged, or refunds them if they were not mapped.
    fn end_charge(&self, slabs: usize, mapped: bool) {
        let mut state = lock(&self.state);
        if mapped {
            let is_empty = self.warm_large.get() == 0;
            state.blocks.demand.note_fault(slabs, is_empty, self.alarm.now());
        } else {
            self.large.lower(slabs);
        }
    }

    fn take_warm_large(&self, layout: Layout) -> Option<Mapping> {
        let mut state = lock(&self.state);
        let mapping = state.blocks.take(layout)?;
        self.warm_large.lower(slabs_in(&mapping));
        self.large.raise(slabs_in(&mapping));
        Some(mapping)
    }

    /// Unmaps each warm block that `next` picks, and returns their size in slabs.
    fn release_large(&self, next: fn(&mut WarmBlocks) -> Option<Mapping>) -> usize {
        let mut released = 0;
        loop {
            let mut state = lock(&self.state);
            let Some(mapping) = next(&mut state.blocks) else {
                return released;
            };
            let slabs = slabs_in(&mapping);
            self.warm_large.lower(slabs);
            state.released_bytes += bytes_of(slabs);
            released += slabs;
            drop(state);
            drop(mapping);
        }
    }
}
