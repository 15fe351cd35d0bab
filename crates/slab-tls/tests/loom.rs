//! Every interleaving of the bitmap, the handle claim, the close handshake, a heap's hand-over and
//! revocation, and the warm reserve's hand-over, on the real code.
#![cfg(loom)]

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use cache_metrics::Observe;
use loom::cell::UnsafeCell;
use loom::thread::{self, JoinHandle};
use slab_tls::{AllocError, Builder, Epoch, Handle, HandleError, Slab, SlabBox, SlabMut};

/// Five of these fill a slab.
type Object = [u64; 96];

/// An allocator, and a cell for each slot that stands for the slot's memory, which loom cannot see.
/// The lock is std's, so it orders nothing in a model.
struct World {
    slab: Slab,
    epoch: Epoch,
    memory: Mutex<HashMap<usize, UnsafeCell<bool>>>,
}

impl World {
    fn new(builder: Builder) -> Arc<Self> {
        let slab = builder.build().unwrap();
        let epoch = slab.open_epoch().unwrap();
        Arc::new(Self { slab, epoch, memory: Mutex::default() })
    }

    /// Fails if the slot's last owner is not ordered before this one, or still has it.
    fn mark(&self, object: &Object, live: bool) {
        let mut memory = self.memory.lock().unwrap();
        let cell = memory.entry(object.as_ptr().addr()).or_insert_with(|| UnsafeCell::new(false));
        // SAFETY: the lock gives exclusive access.
        assert_ne!(cell.with_mut(|is_live| unsafe { is_live.replace(live) }), live);
    }

    fn try_alloc(&self, epoch: Epoch) -> Result<SlabBox<'_, Object>, AllocError> {
        let object = self.slab.alloc(epoch, [0; 96]).map_err(|error| error.split().1)?;
        self.mark(&object, true);
        Ok(object)
    }

    fn alloc(&self) -> Handle<Object> {
        SlabBox::into_handle(self.try_alloc(self.epoch).unwrap())
    }

    fn drop_box(&self, object: SlabBox<'_, Object>) {
        self.mark(&object, false);
    }

    fn free(&self, handle: Handle<Object>) -> Result<(), HandleError> {
        self.slab.take(handle).map(|object| self.drop_box(object))
    }

    fn close(&self) {
        self.slab.close_epoch(self.epoch).unwrap();
    }

    fn assert_all_released(&self) {
        let stats = self.slab.stats();
        assert_eq!((stats.slabs, stats.live_objects, stats.epochs), (0, 0, vec![]));
    }
}

fn spawn<R: Send + 'static>(
    world: &Arc<World>,
    f: impl FnOnce(&World) -> R + Send + 'static,
) -> JoinHandle<R> {
    let world = Arc::clone(world);
    // Loom's default stack is too small for a thread's bins in an unoptimised build.
    thread::Builder::new().stack_size(1 << 16).spawn(move || f(&world)).unwrap()
}

fn model(preemptions: usize, builder: fn() -> Builder, test: fn(Arc<World>)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 20_000;
    model.check(move || {
        let run = move || test(World::new(builder()));
        thread::Builder::new().stack_size(1 << 16).spawn(run).unwrap().join().unwrap();
    });
}

fn uncached() -> Builder {
    let builder = Slab::builder();
    #[cfg(feature = "tls-cache")]
    let builder = builder.thread_cache(false);
    builder
}

fn one_slab() -> Builder {
    uncached().limit_bytes(4096)
}

#[test]
fn loom_bitmap_gives_a_slot_to_one_owner_at_a_time() {
    model(3, one_slab, |world| {
        let _kept = [(); 2].map(|()| world.alloc());
        let cycle = |world: &World| {
            world.drop_box(world.try_alloc(world.epoch).unwrap());
            world.alloc()
        };
        let other = spawn(&world, cycle);
        assert_ne!(cycle(&world), other.join().unwrap());
        assert_eq!(world.slab.stats().epochs[0].live_objects, 4);
    });
}

#[test]
fn loom_bitmap_loses_no_slot_when_frees_race_the_last_allocation() {
    model(3, one_slab, |world| {
        let [first, second, ..] = [(); 4].map(|()| world.alloc());
        let other = spawn(&world, move |world| {
            world.alloc();
            world.free(first).unwrap();
        });
        world.free(second).unwrap();
        other.join().unwrap();
        let room = std::iter::from_fn(|| world.try_alloc(world.epoch).ok());
        assert_eq!(room.map(std::mem::forget).count(), 2);
    });
}

#[test]
fn loom_bitmap_releases_a_closed_slab_once_when_its_last_frees_race() {
    model(4, uncached, |world| {
        let [first, second] = [(); 2].map(|()| world.alloc());
        world.close();
        let other = spawn(&world, move |world| world.free(first).unwrap());
        world.free(second).unwrap();
        other.join().unwrap();
        world.assert_all_released();
    });
}

#[test]
fn loom_handle_is_claimed_by_exactly_one_thread() {
    model(4, uncached, |world| {
        let handle = world.alloc();
        let other = spawn(&world, move |world| world.free(handle));
        let results = [world.free(handle), other.join().unwrap()];
        assert!(results.contains(&Ok(())) && results.contains(&Err(HandleError::Stale)));
    });
}

#[test]
fn loom_handle_is_never_claimed_while_it_is_read() {
    struct Shared(UnsafeCell<u32>);
    // SAFETY: it is written only through a box, and loom checks that no read overlaps.
    unsafe impl Sync for Shared {}

    model(4, uncached, |world| {
        let object = world.slab.alloc(world.epoch, Shared(UnsafeCell::new(1))).unwrap();
        let handle = SlabBox::into_handle(object);
        let reader = spawn(&world, move |world| match world.slab.get(handle) {
            // SAFETY: the pin keeps writers out.
            Ok(object) => assert_eq!(object.0.with(|value| unsafe { *value }), 1),
            Err(error) => assert_eq!(error, HandleError::Stale),
        });
        match world.slab.take(handle) {
            // SAFETY: the box is the only owner.
            Ok(object) => object.0.with_mut(|value| unsafe { *value = 2 }),
            Err(error) => assert_eq!(error, HandleError::Busy),
        }
        reader.join().unwrap();
    });
}

#[test]
fn loom_handle_has_one_writer_at_a_time() {
    model(4, uncached, |world| {
        let object = world.slab.alloc(world.epoch, UnsafeCell::new(0)).unwrap();
        let handle = SlabBox::into_handle(object);
        let increment = move |world: &World| {
            // SAFETY: the guard is exclusive, and loom checks that no other access overlaps.
            let add = |count: SlabMut<'_, UnsafeCell<u32>>| count.with_mut(|n| unsafe { *n += 1 });
            u32::from(world.slab.get_mut(handle).map(add).is_ok())
        };
        let other = spawn(&world, increment);
        let writes = increment(&world) + other.join().unwrap();
        assert!(writes > 0);
        assert_eq!(SlabBox::into_inner(world.slab.take(handle).unwrap()).into_inner(), writes);
    });
}

#[test]
fn loom_handle_that_is_stale_never_frees_the_next_epochs_object() {
    model(3, one_slab, |world| {
        let old = world.alloc();
        world.close();
        let other = spawn(&world, move |world| world.free(old));
        let mine = world.free(old);
        let next = world.try_alloc(world.slab.open_epoch().unwrap()).map(SlabBox::into_handle);
        assert_ne!(mine, other.join().unwrap());
        match next {
            Ok(next) => assert_eq!(world.free(next), Ok(())),
            Err(error) => assert!(mine.is_err(), "{error}"),
        }
    });
}

/// The other thread's cache binds, fills and exits at every point of the closing.
fn close_races_allocation(world: Arc<World>) {
    let other = spawn(&world, |world| match world.try_alloc(world.epoch) {
        Ok(object) => world.drop_box(object),
        Err(error) => assert!(matches!(error, AllocError::EpochClosed { .. })),
    });
    world.close();
    other.join().unwrap();
    // Loom runs the thread's exit after the join, so this does not count on the exit hook.
    assert_eq!(world.slab.snapshot().bytes, Some(0));
}

#[test]
fn loom_close_races_an_uncached_allocation() {
    model(3, uncached, close_races_allocation);
}

/// Makes the allocator regret one release, so that the next slab that comes back stays warm.
fn earn_a_warm_slab(world: &World) {
    drop(world.slab.region().alloc(0));
}

/// A short epoch, which takes whatever the reserve has.
fn request(world: &World) {
    let guard = world.slab.epoch_guard().unwrap();
    world.drop_box(world.try_alloc(guard.epoch()).unwrap());
}

fn region_request(world: &World) {
    let region = world.slab.region();
    let object = region.alloc([0; 96]).unwrap();
    world.mark(object, true);
    world.mark(object, false);
}

impl World {
    /// No slab is lost or counted twice, and two periods empty the reserve.
    fn assert_reserve_drains(&self) {
        loom::stop_exploring();
        self.close();
        self.assert_all_released();
        self.slab.age_reserve();
        assert!(!self.slab.age_reserve());
        assert_eq!(self.slab.snapshot().bytes, Some(0));
    }
}

#[test]
fn loom_reserve_hands_a_warm_slab_to_one_thread_at_a_time() {
    model(2, uncached, |world| {
        earn_a_warm_slab(&world);
        request(&world);
        assert_eq!(world.slab.stats().warm_bytes, 4096);
        let other = spawn(&world, request);
        request(&world);
        other.join().unwrap();
        world.assert_reserve_drains();
    });
}

#[test]
fn loom_reserve_never_expires_a_slab_that_a_region_has_taken() {
    model(3, uncached, |world| {
        earn_a_warm_slab(&world);
        region_request(&world);
        world.slab.age_reserve();
        let timer = spawn(&world, |world| world.slab.age_reserve());
        let other = spawn(&world, region_request);
        region_request(&world);
        other.join().unwrap();
        timer.join().unwrap();
        world.assert_reserve_drains();
    });
}

#[test]
fn loom_trim_unmaps_a_run_while_a_stale_handle_looks_into_it() {
    model(3, uncached, |world| {
        let stale = world.alloc();
        world.free(stale).unwrap();
        let other = spawn(&world, move |world| world.free(stale));
        assert_eq!(world.slab.trim(), 4096);
        let next = world.alloc();
        assert_eq!(other.join().unwrap(), Err(HandleError::Stale));
        world.free(next).unwrap();
    });
}

#[cfg(feature = "tls-cache")]
mod cached {
    use super::*;

    fn cached() -> Builder {
        Slab::builder().cache_capacity(2)
    }

    #[test]
    fn loom_close_races_a_caches_first_allocation_and_its_exit() {
        model(2, cached, close_races_allocation);
    }

    #[test]
    fn loom_close_races_a_free_into_a_cache() {
        model(2, cached, |world| {
            let handle = world.alloc();
            let other = spawn(&world, move |world| world.free(handle).unwrap());
            world.close();
            other.join().unwrap();
            assert_eq!(world.slab.snapshot().bytes, Some(0));
        });
    }

    #[test]
    fn loom_close_races_hits_and_leaves_the_cache_nothing() {
        model(3, cached, |world| {
            world.drop_box(world.try_alloc(world.epoch).unwrap());
            let closer = spawn(&world, World::close);
            if let Ok(object) = world.try_alloc(world.epoch) {
                world.drop_box(object);
            }
            closer.join().unwrap();
            assert!(world.try_alloc(world.epoch).is_err());
            loom::stop_exploring();
            world.assert_all_released();
        });
    }

    #[test]
    fn loom_reserve_recalls_a_stash_while_its_thread_takes_from_it_and_refills_it() {
        let tests: [fn(Arc<World>); 2] =
            [|world| recall_races(world, request), |world| recall_races(world, region_request)];
        tests.into_iter().for_each(|test| model(2, cached, test));
    }

    fn recall_races(world: Arc<World>, request: fn(&World)) {
        earn_a_warm_slab(&world);
        request(&world);
        assert_eq!(world.slab.stats().warm_bytes, 4096);
        let timer = spawn(&world, |world| world.slab.age_reserve());
        request(&world);
        timer.join().unwrap();
        world.assert_reserve_drains();
    }

    /// The other thread's object may be anywhere when the closer decides whether to park.
    fn parking_races_allocation(world: Arc<World>) {
        earn_a_warm_slab(&world);
        let epoch = world.slab.open_epoch().unwrap();
        world.drop_box(world.try_alloc(epoch).unwrap());
        let other = spawn(&world, move |world| world.try_alloc(epoch).map(SlabBox::into_handle));
        let report = world.slab.close_epoch(epoch).unwrap();
        request(&world);
        match other.join().unwrap() {
            Ok(late) => {
                assert_eq!(report.live_objects, 1);
                world.free(late).unwrap();
            }
            Err(error) => assert!(matches!(error, AllocError::EpochClosed { .. })),
        }
        world.assert_reserve_drains();
    }

    #[test]
    fn loom_reserve_parks_no_arena_that_another_thread_still_reaches() {
        model(2, cached, parking_races_allocation);
    }

    /// The closer keeps its heap, because a model's needs only two live objects for that.
    #[test]
    fn loom_revocation_races_the_owners_plain_free() {
        model(2, cached, |world| {
            let [first, second] = [(); 2].map(|()| world.alloc());
            world.close();
            let other = spawn(&world, move |world| world.free(first).unwrap());
            world.free(second).unwrap();
            other.join().unwrap();
            loom::stop_exploring();
            world.assert_all_released();
        });
    }

    #[test]
    fn loom_revocation_races_the_owners_exit() {
        model(2, cached, |world| {
            let owner = spawn(&world, |world| {
                let handles = [(); 2].map(|()| world.alloc());
                world.close();
                handles
            });
            // Loom runs the thread's exit after the join.
            owner.join().unwrap().into_iter().for_each(|handle| world.free(handle).unwrap());
            assert_eq!(world.slab.snapshot().bytes, Some(0));
        });
    }

    fn one_cached_slab() -> Builder {
        Slab::builder().cache_capacity(1).limit_bytes(4096)
    }

    impl World {
        /// Exactly so many slots of the one slab can still be had, each by one owner.
        fn assert_room_for(&self, slots: usize) {
            loom::stop_exploring();
            let room = std::iter::from_fn(|| self.try_alloc(self.epoch).ok());
            assert_eq!(room.map(std::mem::forget).count(), slots);
        }
    }

    #[test]
    fn loom_hand_over_at_an_exit_races_a_free_and_an_allocation() {
        model(2, one_cached_slab, |world| {
            let owner = spawn(&world, |world| [(); 2].map(|()| world.alloc()));
            let [first, _] = owner.join().unwrap();
            world.free(first).unwrap();
            world.alloc();
            world.assert_room_for(3);
        });
    }

    #[test]
    fn loom_hand_over_of_a_slab_races_its_owners_frees() {
        model(2, one_cached_slab, |world| {
            let [first, second] = [(); 2].map(|()| world.alloc());
            let taker = spawn(&world, |world| {
                [(); 2].map(|()| world.try_alloc(world.epoch).map(std::mem::forget))
            });
            world.free(first).unwrap();
            world.free(second).unwrap();
            let taken = taker.join().unwrap().iter().flatten().count();
            assert!(taken > 0);
            world.assert_room_for(5 - taken);
        });
    }

    #[test]
    fn loom_inbox_loses_no_slot_while_its_owner_frees_and_collects() {
        model(2, one_cached_slab, |world| {
            let [first, second, ..] = [(); 5].map(|()| world.alloc());
            let other = spawn(&world, move |world| world.free(first).unwrap());
            world.free(second).unwrap();
            world.alloc();
            let again = world.try_alloc(world.epoch).map(std::mem::forget);
            other.join().unwrap();
            world.assert_room_for(usize::from(again.is_err()));
        });
    }

    #[test]
    fn loom_trim_races_hits_and_takes_no_live_slot() {
        model(2, cached, |world| {
            world.drop_box(world.try_alloc(world.epoch).unwrap());
            let trimmer = spawn(&world, |world| world.slab.trim());
            let handle = world.alloc();
            trimmer.join().unwrap();
            assert_eq!(world.slab.close_epoch(world.epoch).unwrap().live_objects, 1);
            world.free(handle).unwrap();
            world.assert_all_released();
        });
    }
}
