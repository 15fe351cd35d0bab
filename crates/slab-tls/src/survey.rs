//! Gathers an allocator's figures.

use cache_metrics::{Capacity, Figure, Snapshot};

use crate::allocator::Allocator;
use crate::arena::{Arena, Heap};
use crate::class::{CLASSES, Class, bytes_of};
use crate::stats::{ClassStats, Counters, EpochStats, Stats};

pub(crate) fn stats(allocator: &Allocator) -> Stats {
    let _upkeep = allocator.hold_upkeep();
    let counters = allocator.caches.counters();
    let total = sum(counters);
    let mut epochs = epochs(allocator);
    epochs.sort_unstable_by_key(|stats| stats.epoch.id());
    let (slabs, warm) = allocator.used_and_warm_slabs();
    let epoch_bytes = epochs.iter().map(|epoch| epoch.resident_bytes).sum();
    Stats {
        total,
        classes: Vec::from(Class::ALL.map(|class| ClassStats {
            size_bytes: class.size() as u64,
            counters: counters[class.index()],
        })),
        epochs,
        live_objects: total.live_objects(),
        slabs: slabs as u64,
        resident_bytes: bytes_of(slabs),
        region_bytes: bytes_of(slabs).saturating_sub(epoch_bytes),
        warm_bytes: bytes_of(warm),
        released_bytes: allocator.pages.released_bytes(),
        reserved_bytes: allocator.pages.reserved_bytes(),
    }
}

/// What was found of one arena.
#[derive(Clone, Copy, Default)]
struct Census {
    slabs: usize,
    slots_out: usize,
    cached_slots: usize,
}

fn epochs(allocator: &Allocator) -> Vec<EpochStats> {
    let mut found = vec![Census::default(); allocator.arenas.arenas().count()];
    allocator.caches.count_cached(|arena, slots| {
        if let Some(census) = found.get_mut(arena as usize) {
            census.cached_slots += slots;
        }
    });
    allocator.pages.for_each_used(|page| {
        if let Some((arena, slots_out)) = Heap::survey(page)
            && let Some(census) = found.get_mut(arena as usize)
        {
            census.slabs += 1;
            census.slots_out += slots_out;
        }
    });
    let describe = |(arena, census): (&Arena, Census)| {
        let epoch = arena.epoch()?;
        let not_live = census.cached_slots + arena.retired_slots();
        Some(EpochStats {
            epoch,
            is_open: arena.is_open(epoch.id()),
            live_objects: census.slots_out.saturating_sub(not_live) as u64,
            cached_slots: census.cached_slots as u64,
            slabs: census.slabs as u64,
            resident_bytes: bytes_of(census.slabs),
        })
    };
    allocator.arenas.arenas().zip(found).filter_map(describe).collect()
}

pub(crate) fn total(allocator: &Allocator) -> Counters {
    sum(allocator.caches.counters())
}

pub(crate) fn snapshot(allocator: &Allocator) -> Snapshot {
    let (total, (slabs, warm)) = (total(allocator), allocator.used_and_warm_slabs());
    let mut snapshot = Snapshot::new(total.alloc_hits, total.alloc_attempts - total.alloc_hits)
        .with_entries(total.live_objects())
        .with_bytes(bytes_of(slabs + warm));
    if let Some(limit_bytes) = allocator.pages.limit_bytes() {
        snapshot = snapshot.with_capacity(Capacity::Bytes(limit_bytes as u64));
    }
    #[rustfmt::skip]
    let counters = [
        ("alloc_failures", "Allocations that were refused.", total.alloc_failures),
        ("alloc_bypassed", "Allocations that went past the thread's stack.", total.alloc_bypassed),
        ("alloc_refills", "Refills of an empty stack.", total.alloc_refills),
        ("frees_cached", "Frees that put their slot on the thread's stack.", total.frees_cached),
        ("free_dribbles", "Partial drains of a full stack.", total.free_dribbles),
        ("frees_bypassed", "Frees that went past the thread's stack.", total.frees_bypassed),
    ];
    for (name, help, count) in counters {
        snapshot = snapshot.with_figure(Figure::counter(name, help, count));
    }
    let help = "Empty slabs that stay resident for the next epochs.";
    snapshot.with_figure(Figure::gauge("warm_bytes", help, bytes_of(warm) as f64))
}

fn sum(classes: [Counters; CLASSES]) -> Counters {
    classes.into_iter().fold(Counters::default(), Counters::plus)
}
