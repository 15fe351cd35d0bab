//! The cache's ledger of garbage: when to seal it, and when readers hold back too much.

use alloc::collections::VecDeque;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::readers::{FIRST_EPOCH, Readers};
use crate::sync::{AtomicBool, AtomicU64, MODEL, Mutex, barrier};

/// Sealing interrupts every running thread, so this many nodes gather first if they own nothing.
const PLAIN_SEAL_LEN: u64 = if MODEL { 2 } else { 4096 };
/// Others may own much, so it is a quarter of the entries, within these bounds.
const SEAL_LENS: (u64, u64) = (128, 2048);
/// Writers wait once readers hold back this many entries, plus an eighth of those in the cache...
const STALL_LEN: u64 = 8192;
/// ...or, with a weigher, this many entries that together outweigh the capacity.
const LEAST_STALL_LEN: u64 = 256;

#[derive(Clone, Copy, Default)]
pub(crate) struct Amount {
    pub(super) len: u64,
    pub(super) weight: u64,
}

impl Amount {
    #[inline]
    pub(super) fn add(&mut self, other: Self) {
        (self.len, self.weight) = (self.len + other.len, self.weight + other.weight);
    }

    #[inline]
    pub(super) fn reaches(self, limit: Self) -> bool {
        self.len >= limit.len || self.weight >= limit.weight
    }
}

/// How much garbage a cache of its present size may have.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    seal: Amount,
    /// A shard reports its garbage in steps of this.
    pub(super) step: Amount,
    stall_len: u64,
    stall_weight: u64,
}

impl Limits {
    /// `weight` is the capacity of a cache that has a weigher.
    pub(crate) fn new(is_plain: bool, entries: u64, weight: Option<u64>, shards: u64) -> Self {
        let len =
            if is_plain { PLAIN_SEAL_LEN } else { (entries / 4).clamp(SEAL_LENS.0, SEAL_LENS.1) };
        let seal = Amount { len, weight: weight.map_or(u64::MAX, |weight| (weight / 8).max(64)) };
        let step = Amount { len: (len / shards / 2).min(128), weight: seal.weight / shards / 2 };
        let (stall_len, stall_weight) = (STALL_LEN + entries / 8, weight.unwrap_or(u64::MAX));
        Self { seal, step, stall_len, stall_weight }
    }
}

struct Ledger {
    epoch: u64,
    open: Amount,
    /// What each sealed epoch left, oldest first, until no reader can see it.
    sealed: VecDeque<(u64, Amount)>,
}

pub(crate) struct Epochs {
    pub(crate) readers: Readers,
    /// No reader can see garbage with a stamp below this.
    safe: AtomicU64,
    /// Every epoch below this has ended, and been followed by a heavy fence.
    fenced: AtomicU64,
    is_due: AtomicBool,
    is_stalled: AtomicBool,
    ledger: CachePadded<Mutex<Ledger>>,
}

impl Epochs {
    pub(crate) fn new(readers: Readers) -> Self {
        let ledger =
            Ledger { epoch: FIRST_EPOCH, open: Amount::default(), sealed: VecDeque::new() };
        Self {
            readers,
            safe: AtomicU64::new(FIRST_EPOCH),
            fenced: AtomicU64::new(FIRST_EPOCH),
            is_due: AtomicBool::new(false),
            is_stalled: AtomicBool::new(false),
            ledger: CachePadded::new(Mutex::new(ledger)),
        }
    }

    #[inline]
    pub(crate) fn safe(&self) -> u64 {
        self.safe.load(Acquire)
    }

    /// Whether enough garbage has gathered to be worth a seal.
    #[inline]
    pub(crate) fn is_due(&self) -> bool {
        self.is_due.load(Relaxed)
    }

    /// Whether readers are holding back more garbage than the limit.
    #[inline]
    pub(crate) fn is_stalled(&self) -> bool {
        self.is_stalled.load(Relaxed)
    }

    /// Returns the stamp for garbage that the caller has unlinked.
    pub(super) fn report(&self, amount: Amount, is_urgent: bool, limits: &Limits) -> u64 {
        let mut ledger = self.ledger.lock();
        ledger.open.add(amount);
        if is_urgent || ledger.open.reaches(limits.seal) {
            self.is_due.store(true, Relaxed);
        }
        ledger.epoch
    }

    /// Seals what has been reported, and finds out what readers have left. Returns what
    /// [`safe`](Self::safe) must reach for all of it to be unreachable.
    pub(crate) fn seal(&self, limits: &Limits) -> u64 {
        let mut ledger = self.ledger.lock();
        let (ended, amount) = (ledger.epoch, core::mem::take(&mut ledger.open));
        if amount.len > 0 {
            ledger.sealed.push_back((ended, amount));
            ledger.epoch += 1;
            self.readers.begin_epoch(ledger.epoch);
            self.is_due.store(false, Relaxed);
        }
        let (current, is_settled) = (ledger.epoch, ledger.sealed.is_empty());
        drop(ledger);
        if !is_settled {
            // Also if another thread has sealed and not fenced yet, so as not to wait for it.
            if self.fenced.load(Acquire) < current {
                barrier::heavy();
                self.fenced.fetch_max(current, AcqRel);
            }
            self.scan(limits);
        }
        current
    }

    /// Looks at the readers again, with no fence.
    pub(crate) fn scan(&self, limits: &Limits) {
        let fenced = self.fenced.load(Acquire);
        let safe = fenced.min(self.readers.oldest());
        let mut ledger = self.ledger.lock();
        if safe > self.safe() {
            self.safe.store(safe, Release);
        }
        while ledger.sealed.pop_front_if(|(epoch, _)| *epoch < safe).is_some() {}
        let mut held = Amount::default();
        ledger.sealed.iter().for_each(|&(_, amount)| held.add(amount));
        let is_stalled = held.len > limits.stall_len
            || (held.len > LEAST_STALL_LEN && held.weight > limits.stall_weight);
        if is_stalled != self.is_stalled() {
            self.is_stalled.store(is_stalled, Relaxed);
        }
    }
}
