//! The cache's ledger of garbage: when to end an epoch, and how much readers hold back.

use alloc::collections::VecDeque;
use core::ops::{AddAssign, SubAssign};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::readers::{Caller, EPOCH_STEP, FIRST_EPOCH, Readers};
use crate::sync::{AtomicBool, AtomicU64, MODEL, Mutex, barrier};

/// An epoch ends once this part of the cache has become garbage, within the bounds below.
const EPOCH_DIVISOR: u64 = 8;
const MOST_EPOCH_LEN: u64 = 512;
const LEAST_EPOCH_WEIGHT: u64 = if MODEL { 2 } else { 8 };
/// Nodes that own nothing cost little, so more of them may gather.
const LEAST_PLAIN_EPOCH_LEN: u64 = if MODEL { 2 } else { 256 };
const MOST_PLAIN_EPOCH_LEN: u64 = if MODEL { 2 } else { 1024 };
/// The heavy fence interrupts every running thread, so this many epochs' garbage gathers first.
const EPOCHS_PER_FENCE: u64 = if MODEL { 1 } else { 4 };

/// A number of nodes and their weight.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Amount {
    pub(crate) len: u64,
    pub(crate) weight: u64,
}

impl Amount {
    #[inline]
    pub(crate) fn reaches(self, limit: Self) -> bool {
        self.len >= limit.len || self.weight >= limit.weight
    }

    pub(crate) fn times(self, factor: u64) -> Self {
        Self { len: self.len.saturating_mul(factor), weight: self.weight.saturating_mul(factor) }
    }
}

impl AddAssign for Amount {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.len += other.len;
        self.weight += other.weight;
    }
}

impl SubAssign for Amount {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        self.len -= other.len;
        self.weight -= other.weight;
    }
}

/// How much garbage a cache of its present size lets gather.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) epoch: Amount,
    /// A shard reports its garbage in batches of this.
    pub(super) batch: Amount,
}

impl Limits {
    /// `size` is in the unit of the capacity, and `shards` is a power of two.
    #[inline]
    pub(crate) fn new(is_plain: bool, size: u64, shards: usize) -> Self {
        let part = size / EPOCH_DIVISOR;
        let epoch = if is_plain {
            let len = (part / 2).clamp(LEAST_PLAIN_EPOCH_LEN, MOST_PLAIN_EPOCH_LEN);
            Amount { len, weight: u64::MAX }
        } else {
            Amount { len: MOST_EPOCH_LEN, weight: part.max(LEAST_EPOCH_WEIGHT) }
        };
        let shift = shards.trailing_zeros();
        Self { epoch, batch: Amount { len: epoch.len >> shift, weight: epoch.weight >> shift } }
    }
}

struct Ledger {
    epoch: u64,
    /// What has been reported in this epoch.
    open: Amount,
    /// Whether any of that is worth a heavy fence of its own.
    is_urgent: bool,
    /// What each earlier epoch left, oldest first, until no reader can see it.
    ended: VecDeque<(u64, Amount)>,
    /// The sum of `ended`.
    held: Amount,
}

pub(crate) struct Epochs<T: Default + Send + Sync + 'static> {
    pub(crate) readers: Readers<T>,
    /// No reader can see garbage with a stamp below this.
    safe: AtomicU64,
    /// A heavy fence has followed the start of this epoch.
    fenced: AtomicU64,
    is_behind: AtomicBool,
    ledger: CachePadded<Mutex<Ledger>>,
}

impl<T: Default + Send + Sync + 'static> Epochs<T> {
    pub(crate) fn new(readers: Readers<T>) -> Self {
        let ledger = Ledger {
            epoch: FIRST_EPOCH,
            open: Amount::default(),
            is_urgent: false,
            ended: VecDeque::new(),
            held: Amount::default(),
        };
        Self {
            readers,
            safe: AtomicU64::new(FIRST_EPOCH),
            fenced: AtomicU64::new(FIRST_EPOCH),
            is_behind: AtomicBool::new(false),
            ledger: CachePadded::new(Mutex::new(ledger)),
        }
    }

    #[inline]
    pub(crate) fn safe(&self) -> u64 {
        self.safe.load(Acquire)
    }

    /// What readers hold back, if that is more than a heavy fence would have waited for.
    pub(crate) fn backlog(&self) -> Option<Amount> {
        self.is_behind.load(Relaxed).then(|| self.ledger.lock().held)
    }

    /// Returns the stamp for garbage that the caller has unlinked, and whether the epoch should end.
    pub(super) fn report(&self, amount: Amount, is_urgent: bool, limits: &Limits) -> (u64, bool) {
        let mut ledger = self.ledger.lock();
        ledger.open += amount;
        ledger.is_urgent |= is_urgent;
        (ledger.epoch, ledger.is_urgent || ledger.open.reaches(limits.epoch))
    }

    /// Ends the epoch if it has garbage enough. Returns whether any of that was urgent.
    pub(crate) fn advance(&self, caller: Caller<'_, T>, limits: &Limits) -> bool {
        let mut ledger = self.ledger.lock();
        let is_urgent = ledger.is_urgent;
        if is_urgent || ledger.open.reaches(limits.epoch) {
            let epoch = self.end_epoch(&mut ledger);
            let wants_fence =
                is_urgent || ledger.held.reaches(limits.epoch.times(EPOCHS_PER_FENCE));
            drop(ledger);
            self.scan(caller, wants_fence.then_some(epoch), limits);
        }
        is_urgent
    }

    /// Makes all that has been reported unreachable, as far as reads in progress allow. Returns
    /// what [`safe`](Self::safe) is once they have ended.
    pub(crate) fn flush(&self, caller: Caller<'_, T>, limits: &Limits) -> u64 {
        let epoch = self.end_epoch(&mut self.ledger.lock());
        if self.safe() < epoch {
            self.scan(caller, Some(epoch), limits);
        }
        epoch
    }

    /// Returns the epoch that follows all garbage so far.
    fn end_epoch(&self, ledger: &mut Ledger) -> u64 {
        let amount = core::mem::take(&mut ledger.open);
        if amount.len > 0 {
            ledger.ended.push_back((ledger.epoch, amount));
            ledger.held += amount;
            ledger.is_urgent = false;
            ledger.epoch += EPOCH_STEP;
            self.readers.begin_epoch(ledger.epoch);
        }
        ledger.epoch
    }

    /// Finds out what readers have left. If `fence_for` names an epoch that has begun, this runs the
    /// heavy fence where that helps.
    fn scan(&self, caller: Caller<'_, T>, fence_for: Option<u64>, limits: &Limits) {
        self.readers.of(caller).inspect(|reader| reader.rest());
        let mut oldest = self.readers.oldest(self.fenced.load(Acquire));
        if let Some(epoch) = fence_for
            && oldest.unsure < oldest.reading.min(epoch)
        {
            barrier::heavy();
            self.fenced.fetch_max(epoch, AcqRel);
            oldest = self.readers.oldest(epoch);
        }
        let safe = oldest.reading.min(oldest.unsure);

        let mut ledger = self.ledger.lock();
        if safe > self.safe() {
            self.safe.store(safe, Release);
        }
        while let Some((_, amount)) = ledger.ended.pop_front_if(|(epoch, _)| *epoch < safe) {
            ledger.held -= amount;
        }
        let is_behind = ledger.held.reaches(limits.epoch.times(EPOCHS_PER_FENCE));
        if is_behind != self.is_behind.load(Relaxed) {
            self.is_behind.store(is_behind, Relaxed);
        }
    }
}
