use std::collections::{HashMap, HashSet};
use std::panic::catch_unwind;
use std::task::{Context, Waker};

use slab_tls::{AllocError, EpochError};

use super::{SLAB_BYTES, address, fill, slabs};

#[test]
fn a_closed_epoch_refuses_allocation_and_hands_the_value_back() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        drop(slab.alloc(epoch, String::new()));
        slab.close_epoch(epoch).unwrap();
        let value = String::from("kept");
        let error = slab.alloc(epoch, value.clone()).unwrap_err();
        assert_eq!(error, AllocError::EpochClosed { value, epoch });
        assert_eq!(slab.alloc_bytes(epoch, 1).unwrap_err(), error.split().1);
        assert_eq!(slab.close_epoch(epoch), Err(EpochError::Closed(epoch)));
    }
}

#[test]
fn a_closed_epoch_never_comes_to_mean_a_new_one() {
    for slab in slabs() {
        let mut closed = HashSet::new();
        for _ in 0..100 {
            let epoch = slab.open_epoch().unwrap();
            drop(slab.alloc(epoch, 0).unwrap());
            for &old in &closed {
                assert!(matches!(slab.alloc(old, 0), Err(AllocError::EpochClosed { .. })));
                assert_eq!(slab.close_epoch(old), Err(EpochError::Closed(old)));
            }
            slab.close_epoch(epoch).unwrap();
            assert!(closed.insert(epoch));
        }
    }
}

#[test]
fn another_allocators_epoch_is_refused() {
    for (slab, other) in slabs().zip(slabs()) {
        let (own, epoch) = (slab.open_epoch().unwrap(), other.open_epoch().unwrap());
        drop((slab.alloc(own, 1), other.alloc(epoch, 1)));
        assert_eq!(slab.alloc(epoch, 1).unwrap_err(), AllocError::ForeignEpoch { value: 1, epoch });
        assert_eq!(slab.close_epoch(epoch), Err(EpochError::Foreign(epoch)));
        assert!(slab.alloc(own, 1).is_ok() && other.alloc(epoch, 1).is_ok());
    }
}

#[test]
fn closing_releases_empty_slabs_at_once_and_the_rest_with_their_last_objects() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let mut objects = fill(&slab, epoch, 320);
        objects.retain(|object| [0, 1, 100].contains(&object[0]));
        let before = slab.stats().slabs;
        let report = slab.close_epoch(epoch).unwrap();
        assert_eq!((report.live_objects, report.live_slabs), (3, 2));
        assert_eq!(report.resident_bytes, 2 * SLAB_BYTES);
        assert_eq!(report.released_slabs, before - 2);
        assert_eq!(report.released_bytes, (before - 2) * SLAB_BYTES);

        for (stamp, slabs_left) in [(100, 1), (1, 1), (0, 0)] {
            assert_eq!(*objects.pop().unwrap(), [stamp; 16]);
            assert_eq!(slab.stats().slabs, slabs_left);
        }
        assert_eq!(slab.stats().epochs, []);
    }
}

#[test]
fn a_slab_holds_objects_of_one_epoch_however_many_are_open() {
    for slab in slabs() {
        let epochs: Vec<_> = (0..11).map(|_| slab.open_epoch().unwrap()).collect();
        let (mut owners, mut live) = (HashMap::new(), Vec::new());
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let epoch = epochs[rng.usize(..epochs.len())];
            let object = slab.alloc(epoch, [0_u64; 16]).unwrap();
            let page = address(&*object) as u64 / SLAB_BYTES;
            assert_eq!(*owners.entry(page).or_insert(epoch), epoch);
            live.push(object);
            if live.len() > 500 {
                live.swap_remove(rng.usize(..live.len()));
            }
        }
    }
}

#[test]
fn the_scoped_form_closes_on_return_and_on_panic() {
    for slab in slabs() {
        let (epoch, kept) = slab.with_epoch(|e| (e, slab.alloc(e, 7).unwrap())).unwrap();
        assert_eq!(slab.close_epoch(epoch), Err(EpochError::Closed(epoch)));
        assert_eq!(*kept, 7);
        drop(kept);

        let fail = |epoch| panic!("with {} objects", fill(&slab, epoch, 50).len());
        assert!(catch_unwind(|| slab.with_epoch(fail)).is_err());
        assert!(slab.with_epoch(|epoch| slab.close_epoch(epoch)).unwrap().is_ok());
        assert_eq!((slab.stats().slabs, slab.stats().epochs), (0, vec![]));
    }
}

#[test]
fn trim_releases_an_open_epochs_empty_slabs_and_leaves_it_usable() {
    for slab in slabs() {
        let epoch = slab.open_epoch().unwrap();
        let mut objects = fill(&slab, epoch, 1000);
        objects.truncate(1);
        let before = slab.stats().resident_bytes;
        assert_eq!(slab.trim(), before - SLAB_BYTES);
        assert_eq!((slab.trim(), slab.stats().slabs), (0, 1));
        assert_eq!(*fill(&slab, epoch, 1000)[999], [999; 16]);
        assert_eq!(*objects[0], [0; 16]);
    }
}

#[test]
fn a_guard_closes_its_epoch_once_however_it_ends() {
    for slab in slabs() {
        let guard = slab.epoch_guard().unwrap();
        let (epoch, kept) = (guard.epoch(), slab.alloc(guard.epoch(), 7).unwrap());
        assert_eq!(guard.close().unwrap().live_objects, 1);
        assert_eq!((slab.close_epoch(epoch), *kept), (Err(EpochError::Closed(epoch)), 7));

        // The next epoch takes the closed one's place, and is not the stale guard's to close.
        let stale = slab.epoch_guard().unwrap();
        slab.close_epoch(stale.epoch()).unwrap();
        let next = slab.open_epoch().unwrap();
        drop(stale);
        assert!(slab.close_epoch(next).is_ok());
    }
}

#[test]
fn cancelled_futures_leak_neither_epochs_nor_regions() {
    fn start(future: impl Future + Send) -> impl Sized {
        let mut future = Box::pin(future);
        assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        future
    }
    for slab in slabs() {
        let request = |number: u64| {
            let slab = &slab;
            start(async move {
                let (guard, region) = (slab.epoch_guard().unwrap(), slab.region());
                let boxed = slab.alloc(guard.epoch(), number).unwrap();
                let bumped = region.alloc(number).unwrap();
                std::future::pending::<()>().await;
                *boxed + *bumped
            })
        };
        let waiting: Vec<_> = (0..2000).map(request).collect();
        let stats = slab.stats();
        assert_eq!((stats.epochs.len(), stats.region_bytes), (2000, 2000 * SLAB_BYTES));
        drop(waiting);
        assert_eq!((slab.stats().slabs, slab.stats().epochs), (0, vec![]));
    }
}

#[test]
fn epochs_are_listed_oldest_first_when_they_take_each_others_places() {
    for slab in slabs() {
        let mut open = Vec::new();
        for _ in 0..20 {
            slab.with_epoch(|epoch| drop(fill(&slab, epoch, 40))).unwrap();
            open.extend([(); 2].map(|()| slab.open_epoch().unwrap()));
        }
        assert_eq!(slab.stats().epochs.iter().map(|stats| stats.epoch).collect::<Vec<_>>(), open);
    }
}
