//! Real threads in real races.
#![cfg(not(loom))]

use std::alloc::Layout;
use std::cell::RefCell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Barrier, Mutex, RwLock};
use std::thread;

use slab_tls::{AllocError, Epoch, Handle, HandleError, Region, Sharing, Slab, SlabBox};
use test_support::{DropLedger, watchdog};

type Object = [u64; 16];

/// The defaults, no cache, and a cache so small that its slow paths run all the time.
fn each_slab(test: impl Fn(&Slab)) {
    let builders = [
        Slab::builder(),
        #[cfg(feature = "tls-cache")]
        Slab::builder().thread_cache(false),
        #[cfg(feature = "tls-cache")]
        Slab::builder().cache_capacity(5).bypass_threshold(0.3).bypass_window(7).bypass_length(11),
    ];
    for builder in builders {
        watchdog(|| test(&builder.build().unwrap()));
    }
}

/// Runs `work` on `count` threads, and waits for their destructors too.
fn on_threads<R: Send>(count: usize, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let work = &work;
        let spawn = |n| {
            let builder = thread::Builder::new().stack_size(256 << 10);
            builder.spawn_scoped(scope, move || work(n)).unwrap()
        };
        let threads: Vec<_> = (0..count as u64).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn fill(slab: &Slab, epoch: Epoch, count: usize, stamp: u64) -> Vec<SlabBox<'_, Object>> {
    (0..count).map(|_| slab.alloc(epoch, [stamp; 16]).unwrap()).collect()
}

#[test]
fn of_threads_that_free_one_handle_exactly_one_succeeds() {
    each_slab(|slab| {
        let (epoch, ledger, start) =
            (slab.open_epoch().unwrap(), DropLedger::new(), Barrier::new(3));
        let alloc = |_| SlabBox::into_handle(slab.alloc(epoch, ledger.track()).unwrap());
        let handles: Vec<_> = (0..50_000).map(alloc).collect();
        slab.close_epoch(epoch).unwrap();
        let wins = on_threads(3, |_| {
            start.wait();
            handles.iter().filter(|&&handle| slab.free(handle).is_ok()).count()
        });
        assert_eq!(wins.iter().sum::<usize>(), handles.len());
        ledger.assert_all_dropped_once();
        assert_eq!(slab.stats().slabs, 0);
    });
}

#[test]
fn a_handle_shows_its_own_object_or_nothing_while_slabs_are_released_and_reused() {
    each_slab(|slab| {
        let board = [const { Mutex::new(None::<(Handle<Object>, u64)>) }; 8];
        let reads = on_threads(3, |thread| {
            let (mut rng, mut reads) = (fastrand::Rng::with_seed(thread), 0);
            let mut seen = Vec::new();
            for stamp in (thread << 32..).take(4000) {
                let boxed = slab.with_epoch(|epoch| slab.alloc(epoch, [stamp; 16]).unwrap());
                let posted = (SlabBox::into_handle(boxed.unwrap()), stamp);
                let old = board[rng.usize(..8)].lock().unwrap().replace(posted);
                while old.is_some_and(|(old, _)| slab.free(old) == Err(HandleError::Busy)) {
                    thread::yield_now();
                }
                seen.extend(*board[rng.usize(..8)].lock().unwrap());
                for &(handle, stamp) in seen.iter().rev().take(16) {
                    match slab.get(handle) {
                        Ok(object) => {
                            assert_eq!(*object, [stamp; 16]);
                            reads += 1;
                        }
                        Err(error) => assert_eq!(error, HandleError::Stale),
                    }
                }
            }
            reads
        });
        assert!(reads.iter().sum::<u32>() > 0);
        assert_eq!((slab.len(), slab.stats().slabs), (8, 8));
    });
}

#[test]
fn close_races_allocation_free_trim_and_thread_exit() {
    each_slab(|slab| {
        let current = RwLock::new(slab.open_epoch().unwrap());
        let (mailbox, done) = (Mutex::new(Vec::new()), AtomicUsize::new(0));
        let work = |seed: u64| {
            let (mut rng, mut live) = (fastrand::Rng::with_seed(seed), Vec::new());
            for _ in 0..20 {
                let epoch = *current.read().unwrap();
                for _ in 0..rng.usize(..400) {
                    let stamp = rng.u64(..);
                    match slab.alloc(epoch, [stamp; 16]) {
                        Ok(object) => live.push((object, stamp)),
                        Err(error) => assert!(matches!(error, AllocError::EpochClosed { .. })),
                    }
                }
                std::mem::swap(&mut live, &mut *mailbox.lock().unwrap());
                for _ in 0..rng.usize(..=live.len()) {
                    let (object, stamp) = live.swap_remove(rng.usize(..live.len()));
                    assert_eq!(*object, [stamp; 16]);
                }
            }
        };
        on_threads(4, |thread| {
            if thread > 0 {
                (0..60).for_each(|round| _ = on_threads(1, |_| work(thread << 32 | round)));
                done.fetch_add(1, Relaxed);
            }
            while thread == 0 && done.load(Relaxed) < 3 {
                let next = slab.open_epoch().unwrap();
                let epoch = std::mem::replace(&mut *current.write().unwrap(), next);
                slab.close_epoch(epoch).unwrap();
                assert!(slab.alloc(epoch, [0_u64; 16]).is_err());
                assert_eq!(slab.stats().epoch(epoch).map_or(0, |epoch| epoch.cached_slots), 0);
                if fastrand::u8(..8) == 0 {
                    slab.trim();
                }
                thread::yield_now();
            }
        });
        mailbox.lock().unwrap().clear();
        slab.close_epoch(*current.read().unwrap()).unwrap();
        assert_eq!((slab.len(), slab.stats().slabs, slab.stats().epochs), (0, 0, vec![]));
    });
}

#[test]
fn a_busy_thread_gets_no_slot_once_close_has_returned() {
    each_slab(|slab| {
        for _ in 0..100 {
            let epoch = slab.open_epoch().unwrap();
            let (start, closed) = (Barrier::new(2), AtomicBool::new(false));
            on_threads(2, |thread| {
                drop(slab.alloc(epoch, 0));
                start.wait();
                if thread == 0 {
                    assert!(slab.close_epoch(epoch).unwrap().live_slabs <= 1);
                    return closed.store(true, Release);
                }
                while !closed.load(Acquire) {
                    drop(slab.alloc(epoch, 0));
                }
                assert!(slab.alloc(epoch, 0).is_err());
                assert_eq!(slab.stats().slabs, 0);
            });
        }
    });
}

#[test]
fn of_threads_that_close_one_epoch_exactly_one_succeeds() {
    each_slab(|slab| {
        let epochs: Vec<_> = (0..2000).map(|_| slab.open_epoch().unwrap()).collect();
        let close =
            |&&epoch: &&Epoch| slab.alloc(epoch, 0).is_ok() & slab.close_epoch(epoch).is_ok();
        let wins = on_threads(3, |_| epochs.iter().filter(close).count());
        assert_eq!((wins.iter().sum::<usize>(), slab.stats().slabs), (2000, 0));
    });
}

#[test]
fn an_owners_frees_race_its_revocation() {
    each_slab(|slab| {
        let (halves, turn) = (Mutex::new(Vec::new()), Barrier::new(2));
        on_threads(2, |thread| {
            for stamp in 0..100 {
                let mut mine = Vec::new();
                if thread == 0 {
                    let objects = slab.with_epoch(|epoch| fill(slab, epoch, 1000, stamp)).unwrap();
                    let mut theirs = halves.lock().unwrap();
                    for (index, object) in objects.into_iter().enumerate() {
                        if index % 2 == 0 { mine.push(object) } else { theirs.push(object) }
                    }
                }
                turn.wait();
                if thread == 1 {
                    mine.append(&mut halves.lock().unwrap());
                }
                assert!(mine.into_iter().all(|object| *object == [stamp; 16]));
                turn.wait();
            }
        });
        assert_eq!((slab.stats().slabs, slab.stats().epochs), (0, vec![]));
    });
}

#[test]
fn threads_at_the_limit_take_each_others_slabs_and_lose_no_slot() {
    const SLOTS: usize = 100 * 32;
    let slab = Slab::builder().limit_bytes(100 * 4096).build().unwrap();
    let (epoch, mailbox) = (slab.open_epoch().unwrap(), Mutex::new(Vec::new()));
    let work = |thread| {
        let mut rng = fastrand::Rng::with_seed(thread);
        for stamp in (thread << 32..).take(40) {
            let objects =
                (0..rng.usize(..SLOTS)).map_while(|_| slab.alloc(epoch, [stamp; 16]).ok());
            let mut objects: Vec<_> = objects.collect();
            assert!(objects.iter().all(|object| **object == [stamp; 16]));
            rng.shuffle(&mut objects);
            objects.truncate(200);
            std::mem::swap(&mut objects, &mut *mailbox.lock().unwrap());
        }
    };
    watchdog(|| on_threads(3, work));
    mailbox.lock().unwrap().clear();
    drop(fill(&slab, epoch, SLOTS, 0));
    assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
}

#[test]
fn a_thread_that_only_frees_keeps_memory_bounded() {
    each_slab(|slab| {
        let (epoch, (send, receive)) = (slab.open_epoch().unwrap(), sync_channel(2));
        thread::scope(|scope| {
            scope.spawn(move || {
                for (batch, stamp) in receive.into_iter().zip(0..) {
                    let batch: Vec<SlabBox<'_, Object>> = batch;
                    assert!(batch.into_iter().all(|object| *object == [stamp; 16]));
                }
            });
            (0..1000).for_each(|stamp| send.send(fill(slab, epoch, 500, stamp)).unwrap());
            drop(send);
        });
        // Four batches in flight and two caches come to 79 slabs. All the objects are 15,625.
        assert!(slab.stats().slabs < 120, "{} slabs", slab.stats().slabs);
    });
}

#[test]
fn four_hundred_idle_consumers_keep_memory_bounded_and_trim_takes_the_rest() {
    let (slab, idle) = (&Slab::new(), &Barrier::new(401));
    let epoch = slab.open_epoch().unwrap();
    let (stats, trimmed) = watchdog(|| {
        thread::scope(|scope| {
            let (freed, wait) = sync_channel(0);
            for stamp in 0..400 {
                let (batch, freed) = (fill(slab, epoch, 2000, stamp), freed.clone());
                scope.spawn(move || {
                    drop(batch);
                    freed.send(()).unwrap();
                    idle.wait();
                });
                wait.recv().unwrap();
            }
            let figures = (slab.stats(), (slab.trim(), slab.stats().slabs));
            idle.wait();
            figures
        })
    });
    // A stack of 256, and four slabs in transit.
    assert!(stats.epochs[0].cached_slots <= 401 * (256 + 128));
    assert!(stats.slabs <= 401 * 13 + 100, "{} slabs", stats.slabs);
    assert_eq!(trimmed, (stats.resident_bytes, 0));
}

#[test]
fn five_thousand_live_threads_work() {
    const THREADS: usize = 5000;
    let (slab, turn) = (Slab::new(), Barrier::new(THREADS));
    let epoch = slab.open_epoch().unwrap();
    let results = watchdog(|| {
        on_threads(THREADS, |stamp| {
            let mut objects = fill(&slab, epoch, 3, stamp);
            objects.truncate(1);
            let report = turn.wait().is_leader().then(|| slab.close_epoch(epoch).unwrap());
            turn.wait();
            assert_eq!(*objects[0], [stamp; 16]);
            report.map_or(0, |report| report.live_objects)
        })
    });
    assert_eq!(results.iter().sum::<u64>(), THREADS as u64);
    assert_eq!((slab.stats().total.alloc_attempts, slab.stats().slabs), (3 * THREADS as u64, 0));
}

#[test]
fn a_thread_locals_destructor_may_allocate_and_free() {
    struct Late(Arc<Slab>, Epoch, Handle<u8>);
    impl Drop for Late {
        fn drop(&mut self) {
            self.0.free(self.2).unwrap();
            drop(fill(&self.0, self.1, 40, 0));
        }
    }
    thread_local!(static LATE: RefCell<Option<Late>> = const { RefCell::new(None) });
    let slab = Arc::new(Slab::new());
    let epoch = slab.open_epoch().unwrap();
    let work = |thread| {
        // Destructors run in an order that follows first use, so this tries both.
        if thread % 2 == 0 {
            LATE.take();
        }
        let handle = SlabBox::into_handle(slab.alloc(epoch, 1).unwrap());
        LATE.set(Some(Late(Arc::clone(&slab), epoch, handle)));
    };
    watchdog(|| on_threads(16, work));
    assert_eq!((slab.stats().total.alloc_attempts, slab.len()), (16 * 41, 0));
    assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 0);
}

#[test]
fn the_allocator_may_be_dropped_while_its_threads_exit() {
    let ledger = DropLedger::new();
    for _ in 0..200 {
        let slab = Arc::new(Slab::new());
        let epoch = slab.open_epoch().unwrap();
        let owners = Mutex::new(vec![slab; 3]);
        let work = |_| {
            let slab = owners.lock().unwrap().pop().unwrap();
            drop(fill(&slab, epoch, 300, 0));
            _ = SlabBox::into_handle(slab.alloc(epoch, ledger.track()).unwrap());
        };
        watchdog(|| on_threads(3, work));
        ledger.assert_all_dropped_once();
    }
}

/// Fills a region with blocks of every size and alignment, each stamped, and checks them all.
fn exercise(region: &Region<'_, impl Sharing>, rng: &mut fastrand::Rng) {
    let mut blocks = Vec::new();
    for _ in 0..rng.usize(..200) {
        let scale = if rng.u32(..500) == 0 { 20 } else { rng.u32(..13) };
        let (len, stamp) = (rng.usize(..=1 << scale), rng.u8(1..));
        let bytes = match rng.u8(..4) {
            // The source is on the heap, where the sanitizer would see a read beyond it.
            0 => region.alloc_slice_copy(&vec![stamp; len]).unwrap(),
            1 => region.alloc_slice_from_iter((0..len).filter(|_| true).map(|_| stamp)).unwrap(),
            2 => {
                let layout = Layout::from_size_align(len, 1 << rng.u32(..14)).unwrap();
                let start = region.alloc_layout(layout).unwrap();
                assert!(start.addr().get().is_multiple_of(layout.align()));
                // SAFETY: the memory is new and of this length, and the region outlives `blocks`.
                unsafe {
                    start.write_bytes(stamp, len);
                    std::slice::from_raw_parts_mut(start.as_ptr(), len)
                }
            }
            _ => {
                let bytes = region.alloc_bytes(len).unwrap();
                assert!(*bytes == vec![0; len]);
                bytes.fill(stamp);
                bytes
            }
        };
        blocks.push((bytes, len, stamp));
    }
    assert!(blocks.into_iter().all(|(bytes, len, stamp)| *bytes == vec![stamp; len]));
}

#[test]
fn regions_change_threads_while_epochs_and_trims_compete_for_their_slabs() {
    each_slab(|slab| {
        let mailbox = Mutex::new(slab.owned_region());
        on_threads(3, |thread| {
            let mut rng = fastrand::Rng::with_seed(thread);
            for stamp in 0..80 {
                let mut region = slab.owned_region();
                exercise(&region, &mut rng);
                let guard = slab.epoch_guard().unwrap();
                let objects = fill(slab, guard.epoch(), rng.usize(..300), stamp);
                std::mem::swap(&mut region, &mut *mailbox.lock().unwrap());
                match rng.u8(..20) {
                    0 => _ = slab.trim(),
                    1..5 => region.reset(),
                    _ => {}
                }
                exercise(&region, &mut rng);
                assert!(objects.into_iter().all(|object| *object == [stamp; 16]));
            }
        });
        drop(mailbox);
        slab.trim();
        let stats = slab.stats();
        assert_eq!((stats.slabs, stats.warm_bytes, stats.reserved_bytes), (0, 0, 0));
    });
}

#[test]
fn threads_share_a_sync_region_its_scopes_and_its_limit() {
    let slab = Slab::new();
    let region = slab.sync_region();
    on_threads(3, |thread| {
        let mut rng = fastrand::Rng::with_seed(thread);
        for _ in 0..20 {
            exercise(&region, &mut rng);
            region.scope(|scratch| exercise(scratch, &mut rng));
        }
    });
    let region = slab.sync_region().with_limit_bytes(800_000);
    let counts = on_threads(3, |thread| {
        let numbers: Vec<_> = std::iter::from_fn(|| region.alloc(thread).ok()).collect();
        assert!(numbers.iter().all(|number| **number == thread));
        numbers.len()
    });
    assert_eq!(counts.iter().sum::<usize>(), 100_000);
}

#[test]
fn an_owned_region_outlives_its_slab_and_its_thread() {
    let ledger = DropLedger::new();
    for seed in 0..50 {
        let slab = Slab::new();
        _ = SlabBox::into_handle(slab.alloc(slab.open_epoch().unwrap(), ledger.track()).unwrap());
        let regions = Mutex::new(on_threads(3, |thread| {
            let mut rng = fastrand::Rng::with_seed(seed + thread);
            (0..3).for_each(|_| exercise(&slab.region(), &mut rng));
            slab.owned_region()
        }));
        drop(slab);
        let work = |thread| {
            let region = regions.lock().unwrap().pop().unwrap();
            exercise(&region, &mut fastrand::Rng::with_seed(seed + thread));
        };
        watchdog(|| on_threads(3, work));
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn stale_handles_are_refused_while_their_runs_are_unmapped_and_mapped_again() {
    each_slab(|slab| {
        let (latest, done) = (Mutex::new(None::<(Handle<u64>, u64)>), AtomicBool::new(false));
        on_threads(2, |thread| {
            for stamp in (0..300).filter(|_| thread == 0) {
                let handle =
                    slab.with_epoch(|epoch| slab.alloc(epoch, stamp).map(SlabBox::into_handle));
                let handle = handle.unwrap().unwrap();
                *latest.lock().unwrap() = Some((handle, stamp));
                while slab.free(handle) == Err(HandleError::Busy) {
                    thread::yield_now();
                }
                slab.trim();
                assert!(slab.stats().reserved_bytes < 2 << 20);
            }
            done.fetch_or(thread == 0, Relaxed);
            while !done.load(Relaxed) {
                let seen = *latest.lock().unwrap();
                assert!(
                    seen.is_none_or(|(handle, n)| slab.get(handle).ok().is_none_or(|v| *v == n))
                );
            }
        });
    });
}
