//! Seeded runs against a map of the address ranges that are alive.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;
use slab_tls::{AllocError, Epoch, Handle, HandleError, Slab, SlabBox};

use super::{SLAB_BYTES, address, slabs};

enum Owner<'a> {
    Box(SlabBox<'a, [u8]>),
    Handle(Handle<[u8]>),
}

struct Live<'a> {
    owner: Owner<'a>,
    epoch: Epoch,
    start: usize,
    len: usize,
    stamp: u8,
}

struct Model<'a> {
    slab: &'a Slab,
    rng: Rng,
    open: Vec<Epoch>,
    closed: Vec<Epoch>,
    live: Vec<Live<'a>>,
    /// The end of each live object, by its start.
    ranges: BTreeMap<usize, usize>,
    stale: Vec<Handle<[u8]>>,
}

impl Model<'_> {
    fn alloc(&mut self, max_len: usize) {
        let Some(&epoch) = self.rng.choice(&self.open) else { return };
        let (len, stamp) = (self.rng.usize(..=max_len), self.rng.u8(1..));
        let mut bytes = self.slab.alloc_bytes(epoch, len).unwrap();
        assert!(bytes.iter().all(|&byte| byte == 0));
        bytes.fill(stamp);
        let (start, end) = (address(&*bytes), address(&*bytes) + len.max(1));
        let below = self.ranges.range(..end).next_back();
        assert!(below.is_none_or(|(_, &its_end)| its_end <= start), "two live objects overlap");
        self.ranges.insert(start, end);
        let owner = match self.rng.bool() {
            true => Owner::Box(bytes),
            false => Owner::Handle(SlabBox::into_handle(bytes)),
        };
        self.live.push(Live { owner, epoch, start, len, stamp });
    }

    fn free(&mut self) {
        let Some(index) = self.rng.choice(0..self.live.len()) else { return };
        let live = self.live.swap_remove(index);
        let bytes = match live.owner {
            Owner::Box(bytes) => bytes,
            Owner::Handle(handle) => {
                self.stale.push(handle);
                self.slab.take(handle).unwrap()
            }
        };
        assert_eq!((address(&*bytes), bytes.len()), (live.start, live.len));
        assert!(bytes.iter().all(|&byte| byte == live.stamp));
        self.ranges.remove(&live.start);
    }

    fn close(&mut self) {
        let Some(index) = self.rng.choice(0..self.open.len()) else { return };
        let epoch = self.open.swap_remove(index);
        let report = self.slab.close_epoch(epoch).unwrap();
        assert_eq!((report.live_objects, report.live_slabs), self.objects_and_slabs(epoch));
        self.closed.push(epoch);
    }

    fn misuse(&mut self) {
        if let Some(&handle) = self.rng.choice(&self.stale) {
            assert_eq!(self.slab.free(handle), Err(HandleError::Stale));
        }
        if let Some(&epoch) = self.rng.choice(&self.closed) {
            let error = self.slab.alloc_bytes(epoch, self.rng.usize(..768)).unwrap_err();
            assert_eq!(error, AllocError::EpochClosed { value: (), epoch });
        }
    }

    fn check_stats(&self) {
        let stats = self.slab.stats();
        assert_eq!(stats.live_objects, self.live.len() as u64);
        assert_eq!(stats.slabs, stats.epochs.iter().map(|epoch| epoch.slabs).sum::<u64>());
        let epochs = self.open.iter().copied().chain(self.live.iter().map(|live| live.epoch));
        let listed: HashSet<_> = stats.epochs.iter().map(|epoch| epoch.epoch).collect();
        assert_eq!(listed, epochs.collect());
        for epoch in &stats.epochs {
            let (objects, slabs) = self.objects_and_slabs(epoch.epoch);
            assert_eq!(epoch.is_open, self.open.contains(&epoch.epoch));
            assert_eq!(epoch.live_objects, objects);
            assert!(epoch.is_open || (epoch.slabs, epoch.cached_slots) == (slabs, 0));
        }
    }

    fn objects_and_slabs(&self, epoch: Epoch) -> (u64, u64) {
        let objects = self.live.iter().filter(|live| live.epoch == epoch);
        let slabs: HashSet<_> = objects.clone().map(|o| o.start as u64 / SLAB_BYTES).collect();
        (objects.count() as u64, slabs.len() as u64)
    }
}

#[test]
fn no_two_live_objects_overlap_and_every_figure_matches_the_model() {
    for (seed, slab) in (0..6).flat_map(|seed| slabs().map(move |slab| (seed, slab))) {
        let mut model = Model {
            slab: &slab,
            rng: Rng::with_seed(seed),
            open: vec![slab.open_epoch().unwrap()],
            closed: Vec::new(),
            live: Vec::new(),
            ranges: BTreeMap::new(),
            stale: Vec::new(),
        };
        let (max_len, max_open) = ([768, 100][seed as usize % 2], [1, 3, 9][seed as usize % 3]);
        for step in 0..30_000 {
            // Growing and shrinking in turn fills and empties the caches.
            let allocs = [900, 500, 100, 500][step / 1500 % 4];
            match model.rng.u32(..1030) {
                roll if roll < allocs => model.alloc(max_len),
                ..1000 => model.free(),
                1000 => model.close(),
                1001 if model.rng.bool() => _ = slab.trim(),
                1002 => model.check_stats(),
                ..1015 if model.open.len() < max_open => {
                    model.open.push(slab.open_epoch().unwrap());
                }
                _ => model.misuse(),
            }
        }
        (0..model.open.len()).for_each(|_| model.close());
        (0..model.live.len()).for_each(|_| model.free());
        model.check_stats();
        assert_eq!(slab.stats().slabs, 0);
    }
}
