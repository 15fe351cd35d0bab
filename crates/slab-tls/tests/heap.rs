//! Memory as the global allocator and the system see it. The tests take turns.
#![cfg(not(loom))]

use slab_tls::{AllocError, EpochError, Slab, SlabBox};
use test_support::Heap;

#[global_allocator]
static HEAP: Heap = Heap::new();

type Object = [u64; 16];

#[test]
fn a_hundred_thousand_epochs_in_a_row_keep_memory_flat() {
    let _turn = HEAP.exclusive();
    let slab = Slab::new();
    let mut survivor = None;
    let mut run = |epochs| {
        for stamp in 0..epochs {
            let epoch = slab.open_epoch().unwrap();
            let handle = SlabBox::into_handle(slab.alloc(epoch, [stamp; 16]).unwrap());
            slab.close_epoch(epoch).unwrap();
            if let Some(old) = survivor.replace(handle) {
                slab.free::<Object>(old).unwrap();
            }
        }
        let stats = slab.stats();
        (stats.slabs, stats.epochs.len(), stats.reserved_bytes)
    };
    let (early, heap_bytes) = (run(100), HEAP.live_bytes());
    #[cfg(target_os = "linux")]
    let resident_kib = linux::resident_kib();
    assert_eq!(run(100_000), early);
    // The margins allow for the test runner, and are a few bytes for each epoch at most.
    assert!(HEAP.live_bytes() < heap_bytes + 16_000);
    #[cfg(target_os = "linux")]
    assert!(linux::resident_kib() < resident_kib + 256);
}

#[test]
fn steady_use_never_calls_the_global_allocator() {
    let _turn = HEAP.exclusive();
    let slab = Slab::new();
    let (epoch, mut live) = (slab.open_epoch().unwrap(), Vec::with_capacity(20_000));
    let mut round = || {
        live.extend((0..20_000).map(|stamp| slab.alloc::<Object>(epoch, [stamp; 16]).unwrap()));
        live.clear();
        for stamp in 0..20_000 {
            slab.free(SlabBox::into_handle(slab.alloc(epoch, [stamp; 16]).unwrap())).unwrap();
        }
        HEAP.thread_allocations()
    };
    assert_eq!(round(), round());
}

#[test]
fn a_stream_of_epochs_and_regions_never_calls_the_global_allocator() {
    let _turn = HEAP.exclusive();
    let (slab, mut live) = (Slab::new(), Vec::with_capacity(10_000));
    let mut round = || {
        for objects in [100, 100, 10_000, 0, 100] {
            let (guard, region) = (slab.epoch_guard().unwrap(), slab.region());
            live.extend(
                (0..objects).map(|n| slab.alloc::<Object>(guard.epoch(), [n; 16]).unwrap()),
            );
            region.alloc_slice_from_iter((0..objects).filter(|n| n % 2 == 0)).unwrap();
            live.clear();
        }
        HEAP.thread_allocations()
    };
    // Each of a thread's four ways gets its memory when an epoch first uses it.
    let epochs = [(); 4].map(|()| slab.open_epoch().unwrap());
    for epoch in epochs {
        drop(Vec::from_iter((0..1000).map(|n| slab.alloc::<Object>(epoch, [n; 16]).unwrap())));
    }
    epochs.into_iter().for_each(|epoch| _ = slab.close_epoch(epoch));
    assert_eq!(round(), round());
}

#[test]
fn with_the_global_allocator_exhausted_at_any_point_a_new_thread_gets_errors_and_no_abort() {
    let _turn = HEAP.exclusive();
    let mut outcomes = Vec::new();
    for allowed in 0..60 {
        let slab = Slab::new();
        let request = || {
            let guard = slab.epoch_guard().map_err(Err)?;
            let boxes = [(); 100].map(|()| slab.alloc(guard.epoch(), ()));
            let region = slab.region();
            region.alloc_bytes(100_000).map_err(Ok)?;
            boxes.into_iter().try_for_each(|boxed| boxed.map(drop).map_err(Ok))
        };
        let work = || HEAP.exhausted_after(allowed, || [(); 4].map(|()| request()));
        outcomes.extend(std::thread::scope(|scope| scope.spawn(work).join().unwrap()));
        assert_eq!((slab.stats().slabs, slab.len()), (0, 0));
        request().unwrap();
    }
    let expected =
        [Err(Err(EpochError::OutOfMemory)), Err(Ok(AllocError::OutOfMemory { value: () })), Ok(())];
    assert!(outcomes.iter().all(|outcome| expected.contains(outcome)), "{outcomes:?}");
    assert!(expected.iter().all(|outcome| outcomes.contains(outcome)), "{outcomes:?}");
}

#[test]
fn with_the_global_allocator_exhausted_the_calls_that_free_memory_work() {
    let _turn = HEAP.exclusive();
    let slab = Slab::new();
    let (closing, open) = (slab.open_epoch().unwrap(), slab.open_epoch().unwrap());
    let fill =
        |epoch| Vec::from_iter((0..3200).map(|n| slab.alloc::<Object>(epoch, [n; 16]).unwrap()));
    let (objects, region) = ([fill(closing), fill(open)], slab.region());
    region.alloc_bytes(1 << 20).and_then(|_| region.alloc_bytes(100)).unwrap();
    let before = slab.stats().epochs.iter().map(|epoch| epoch.resident_bytes).collect::<Vec<_>>();
    // On another thread, so that this one's cache has to be visited.
    let free = || {
        HEAP.exhausted_after(0, || {
            drop((objects, region));
            (slab.close_epoch(closing).map(|report| report.released_bytes), slab.trim())
        })
    };
    let freed = std::thread::scope(|scope| scope.spawn(free).join().unwrap());
    assert_eq!(freed, (Ok(before[0]), before[1]));
    assert_eq!((slab.stats().slabs, slab.stats().reserved_bytes), (0, 0));
}

#[test]
fn a_dropped_allocator_leaves_nothing_on_the_heap() {
    let _turn = HEAP.exclusive();
    let cycle = || {
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        drop(slab.alloc(epoch, 0));
        _ = SlabBox::into_handle(slab.alloc(epoch, vec![0_u8; 1000]).unwrap());
    };
    cycle();
    let before = HEAP.live_bytes();
    (0..1000).for_each(|_| cycle());
    assert!(HEAP.live_bytes() < before + 16_000);
}

#[cfg(target_os = "linux")]
mod linux {
    use super::*;

    pub(super) fn resident_kib() -> u64 {
        let text = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
        let line = text.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
        line.split_whitespace().next().unwrap().parse().unwrap()
    }

    /// The KiB that stay resident after 500,000 objects with handles, mixed 100:1 with survivors.
    fn resident_after_a_phase(is_misplaced: fn(u64) -> bool) -> u64 {
        let _turn = HEAP.exclusive();
        let slab = Slab::new();
        let (phase, lasting) = (slab.open_epoch().unwrap(), slab.open_epoch().unwrap());
        let (mut short, mut long) = (Vec::with_capacity(500_000), Vec::with_capacity(5000));
        for stamp in 0..500_000 {
            short.push(SlabBox::into_handle(slab.alloc(phase, [stamp; 16]).unwrap()));
            if stamp % 100 == 0 {
                let epoch = if is_misplaced(stamp / 100) { phase } else { lasting };
                long.push(slab.alloc::<Object>(epoch, [stamp; 16]).unwrap());
            }
        }
        let peak = resident_kib();
        short.iter().for_each(|&handle| slab.free(handle).unwrap());
        slab.close_epoch(phase).unwrap();
        let after = resident_kib();
        assert!(long.into_iter().zip(0..).all(|(object, n)| *object == [n * 100; 16]));
        drop(slab);
        assert!(peak - after > 60_000);
        after - resident_kib()
    }

    #[test]
    fn a_large_block_that_is_used_once_goes_back_at_once() {
        let _turn = HEAP.exclusive();
        let slab = Slab::new();
        let (before, region) = (resident_kib(), slab.region());
        region.alloc_bytes(16 << 20).unwrap().fill(1);
        assert!(resident_kib() > before + 15_000);
        drop(region);
        assert!(resident_kib() < before + 1000);
        assert_eq!((slab.stats().warm_bytes, slab.stats().reserved_bytes), (0, 0));
    }

    fn has_small_pages() -> bool {
        rustix::param::page_size() == 4096
    }

    #[test]
    fn the_system_gets_back_a_phases_slabs_and_their_generations() {
        // The survivors are 625 KiB, and the generations were 7,800.
        let kib = resident_after_a_phase(|_| false);
        assert!(kib < if has_small_pages() { 1200 } else { 4000 }, "{kib} KiB");
    }

    #[test]
    fn a_misplaced_survivor_keeps_only_its_own_pages() {
        // Each of 500 keeps a page of slots, and at most one of generations.
        let kib = resident_after_a_phase(|survivor| survivor % 10 == 0);
        assert!(kib < if has_small_pages() { 5600 } else { 48_000 }, "{kib} KiB");
    }
}
