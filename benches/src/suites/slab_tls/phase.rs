//! The end of a phase: how much memory stays resident, and what closing costs.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use slab_tls::Slab;

use super::allocators::Allocator;
use super::subjects::Round;
use crate::harness::{Better, Metric, Sample, time};

const SHORT_LIVED: usize = 1_000_000;
const SHORT_PER_SURVIVOR: usize = 100;
const RESIDENT: Metric = Metric::new("resident", "MiB", Better::Lower);
const PEAK: Metric = Metric::new("peak", "MiB", Better::Lower);
const AT_LAST_CLOSE: Metric = Metric::new("at the last close", "MiB", Better::Lower);

/// A million short-lived objects mixed 100:1 with long-lived ones. Nothing is trimmed.
#[derive(Clone, Copy)]
pub(super) struct Phase {
    /// One survivor in this many is put in the short-lived epoch by mistake.
    pub(super) misplace_every: Option<usize>,
}

impl Round for Phase {
    fn run<'a, A: Allocator<Owned<'a>: Send>>(self, allocator: &'a A) -> Result<Sample> {
        let mut short = paged_in(SHORT_LIVED);
        let mut long = paged_in(SHORT_LIVED / SHORT_PER_SURVIVOR);
        let before = resident_mib()?;
        let (phase, lasting) = (allocator.open(), allocator.open());
        for number in 0..SHORT_LIVED {
            short.push(allocator.alloc(phase, number as u64));
            if number % SHORT_PER_SURVIVOR == 0 {
                let misplaced = self.misplace_every.is_some_and(|every| long.len() % every == 0);
                let epoch = if misplaced { phase } else { lasting };
                long.push(allocator.alloc(epoch, long.len() as u64));
            }
        }
        let peak = resident_mib()?;
        let free_all = |objects: &mut Vec<_>| {
            objects.drain(..).zip(0..).all(|(object, stamp)| allocator.free(object, stamp))
        };
        ensure!(free_all(&mut short), "a short-lived object was overwritten");
        allocator.close(phase);
        let after = resident_mib()?;
        ensure!(free_all(&mut long), "a survivor was overwritten");
        Ok(Sample::of(RESIDENT, after - before).with(PEAK, peak - before))
    }
}

/// Forty phases of 30 MiB back to back, and then 3 s in which the allocator is not called.
#[derive(Clone, Copy)]
pub(super) struct BusyPhases;

impl Round for BusyPhases {
    fn run<'a, A: Allocator<Owned<'a>: Send>>(self, allocator: &'a A) -> Result<Sample> {
        let mut live = paged_in(SHORT_LIVED / 4);
        let before = resident_mib()?;
        for _ in 0..40 {
            let phase = allocator.open();
            live.extend((0..SHORT_LIVED as u64 / 4).map(|stamp| allocator.alloc(phase, stamp)));
            let intact =
                live.drain(..).zip(0..).all(|(object, stamp)| allocator.free(object, stamp));
            ensure!(intact, "an object was overwritten");
            allocator.close(phase);
        }
        let at_close = resident_mib()?;
        std::thread::sleep(Duration::from_secs(3));
        Ok(Sample::of(RESIDENT, resident_mib()? - before).with(AT_LAST_CLOSE, at_close - before))
    }
}

/// An empty vector whose memory is already resident, and so is left out of the figures.
fn paged_in<T>(capacity: usize) -> Vec<T> {
    let mut vector = Vec::<T>::with_capacity(capacity);
    // SAFETY: the vector has room for this many, and is empty.
    unsafe { vector.as_mut_ptr().write_bytes(1, capacity) };
    black_box(vector)
}

/// The process's anonymous memory. Unlike `statm`, this file is exact.
pub(super) fn resident_mib() -> Result<f64> {
    let text = std::fs::read_to_string("/proc/self/smaps_rollup")?;
    let line = text.lines().find_map(|line| line.strip_prefix("Anonymous:"));
    let kib = line.and_then(|line| line.split_whitespace().next()).context("no resident size")?;
    Ok(kib.parse::<f64>()? / 1024.0)
}

/// The time to close an epoch of `objects` freed objects, for each slab that it releases, while
/// another epoch holds `bystanders`.
pub(super) fn close(objects: usize, bystanders: usize) -> Result<Sample> {
    let slab = Slab::new();
    let (closing, other) = (slab.open_epoch()?, slab.open_epoch()?);
    let fill = |epoch, count| (0..count).map(|_| Allocator::alloc(&slab, epoch, 0)).collect();
    let _bystanders: Vec<_> = fill(other, bystanders);
    drop(fill(closing, objects));
    let slabs = slab.stats().epoch(closing).context("the epoch is open")?.slabs;
    time(slabs as usize, || {
        ensure!(slab.close_epoch(closing)?.released_slabs == slabs, "a slab was kept");
        Ok(())
    })
}
