//! The real cache under every interleaving, up to a bound on preemptions.
#![cfg(loom)]

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use dualcache_ff::{Builder, Compute, Computed, Daemon, DefaultHashBuilder, DualCacheFF, Worker};
use loom::cell::UnsafeCell;
use loom::thread::{self, JoinHandle};

fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.max_branches = 20_000;
    model.check(test);
}

fn builder<V>(capacity: usize) -> Builder<u8, V> {
    DualCacheFF::builder_with_hasher(DefaultHashBuilder::with_seed(1)).capacity(capacity).threads(3)
}

fn cache<V>(builder: Builder<u8, V>) -> (DualCacheFF<u8, V>, Daemon<u8, V>) {
    builder.build_headless().unwrap()
}

/// Runs `f` on a new thread, through a worker so that the model need not explore the thread's arrival.
fn spawn<V: 'static, R: 'static>(
    cache: &DualCacheFF<u8, V>,
    f: impl FnOnce(&Worker<u8, V>) -> R + 'static,
) -> JoinHandle<R> {
    let worker = cache.worker().unwrap();
    thread::spawn(move || f(&worker))
}

/// Its drop is a write, so loom reports a read that does not happen before it.
struct Watched(Arc<UnsafeCell<Option<u8>>>);

impl Watched {
    #[allow(clippy::arc_with_non_send_sync, reason = "loom's threads are not real ones")]
    fn new(number: u8) -> (Self, Arc<UnsafeCell<Option<u8>>>) {
        let cell = Arc::new(UnsafeCell::new(Some(number)));
        (Self(cell.clone()), cell)
    }

    fn number(&self) -> u8 {
        peek(&self.0).expect("read after its drop")
    }

    /// Lets other threads run between two reads.
    fn number_twice(&self) -> u8 {
        let number = self.number();
        thread::yield_now();
        assert_eq!(self.number(), number);
        number
    }
}

fn peek(cell: &UnsafeCell<Option<u8>>) -> Option<u8> {
    // SAFETY: loom checks the access.
    cell.with(|number| unsafe { *number })
}

impl Drop for Watched {
    fn drop(&mut self) {
        // SAFETY: loom checks the access.
        self.0.with_mut(|number| unsafe { *number = None });
    }
}

#[test]
fn loom_a_value_is_not_dropped_while_a_reader_can_see_it() {
    model(3, || {
        let (cache, mut daemon) = cache(builder(4));
        let ((old, old_cell), (new, _new_cell)) = (Watched::new(1), Watched::new(2));
        cache.insert(0, old);
        let reader = spawn(&cache, |cache| [(); 2].map(|()| cache.read(&0, Watched::number)));
        cache.insert(0, new);
        daemon.poll();
        let [first, second] = reader.join().unwrap();
        assert!(first.is_some() && first <= second);
        daemon.poll();
        assert_eq!(peek(&old_cell), None);
    });
}

#[test]
fn loom_a_threads_first_read_is_protected_too() {
    model(2, || {
        let (cache, mut daemon) = cache(builder(1));
        let (value, _cell) = Watched::new(1);
        cache.insert(0, value);
        let handle = cache.clone();
        let reader = thread::spawn(move || handle.read(&0, Watched::number));
        cache.insert(1, Watched::new(2).0);
        daemon.poll();
        assert!(matches!(reader.join().unwrap(), None | Some(1)));
    });
}

#[test]
fn loom_a_key_stays_readable_while_its_table_is_replaced() {
    model(2, || {
        let (cache, _daemon) = cache(builder(10));
        (0..4).for_each(|key| cache.insert(key, key));
        let reader = spawn(&cache, |cache| cache.get(&0));
        cache.insert(4, 4);
        cache.sync();
        assert_eq!(reader.join().unwrap(), Some(0));
    });
}

#[test]
fn loom_promotion_never_brings_back_a_replaced_value() {
    let tier_hits = Arc::new(AtomicUsize::new(0));
    let counted = tier_hits.clone();
    model(2, move || {
        let (cache, mut daemon) = cache(builder(4).t1_slots(1));
        let ((old, _old_cell), (new, _new_cell)) = (Watched::new(1), Watched::new(2));
        cache.insert(0, old);
        // Enough hits for a full batch of votes.
        (0..4).for_each(|_| _ = cache.read(&0, Watched::number));
        let writer = spawn(&cache, |cache| {
            cache.insert(0, new);
            assert_eq!(cache.read(&0, Watched::number), Some(2));
        });
        daemon.poll();
        let [first, second] = [(); 2].map(|()| cache.read(&0, Watched::number));
        assert!(first.is_some() && first <= second);
        writer.join().unwrap();
        assert_eq!(cache.read(&0, Watched::number), Some(2));
        counted.fetch_add(cache.stats().t1_hits as usize, Relaxed);
    });
    assert!(tier_hits.load(Relaxed) > 0);
}

#[test]
fn loom_eviction_and_removal_of_one_entry_count_it_once() {
    model(2, || {
        let (cache, _daemon) = cache(builder(1));
        cache.insert(0, 0);
        let remover = spawn(&cache, |cache| cache.remove(&0).is_some());
        cache.insert(1, 1);
        let removed = u64::from(remover.join().unwrap());
        cache.insert(2, 2);
        cache.sync();
        let stats = cache.stats();
        assert_eq!((stats.removed, stats.evicted, stats.entries), (removed, 2 - removed, 1));
    });
}

#[test]
fn loom_compute_loses_no_update() {
    model(3, || {
        let (cache, _daemon) = cache(builder(4));
        let add = |n: Option<&u8>| Compute::Insert(n.map_or(1, |n| n + 1));
        let other = spawn(&cache, move |cache| cache.compute(0, add));
        cache.compute(0, add);
        other.join().unwrap();
        assert_eq!(cache.get(&0), Some(2));
    });
}

#[test]
fn loom_racing_callers_share_one_load() {
    model(3, || {
        let (cache, _daemon) = cache(builder(4));
        let other = spawn(&cache, |cache| cache.get_or_insert_with(0, || 1));
        let mine = cache.get_or_insert_with(0, || 2);
        assert_eq!((other.join().unwrap(), cache.get(&0)), (mine, Some(mine)));
    });
}

#[test]
fn loom_a_failed_load_passes_to_the_next_caller() {
    model(3, || {
        let (cache, _daemon) = cache(builder(4));
        let other = spawn(&cache, |cache| cache.try_get_or_insert_with(0, || Err(())));
        assert_eq!(cache.get_or_insert_with(0, || 2), 2);
        assert!(matches!(other.join().unwrap(), Err(()) | Ok(2)));
    });
}

#[test]
fn loom_a_remove_wins_over_a_load_of_older_data() {
    model(3, || {
        let (cache, _daemon) = cache(builder(4));
        let row = Arc::new(loom::sync::atomic::AtomicU8::new(1));
        let source = row.clone();
        let loader =
            spawn(&cache, move |cache| cache.get_or_insert_with(0, || source.load(Relaxed)));
        row.store(2, Relaxed);
        cache.remove(&0);
        assert_eq!(cache.get_or_insert_with(0, || row.load(Relaxed)), 2);
        loader.join().unwrap();
        assert_eq!(cache.get(&0), Some(2));
    });
}

#[test]
fn loom_a_node_is_not_reused_while_a_reader_can_see_it() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        cache.insert(0, 1);
        let look = |value: &u8| *std::hint::black_box(value);
        let twice = move |value: &u8| (look(value), thread::yield_now(), look(value));
        let reader = spawn(&cache, move |cache| cache.read(&0, twice));
        (2..6).for_each(|value| cache.insert(0, value));
        let (first, (), second) = reader.join().unwrap().unwrap();
        assert_eq!(first, second);
    });
}

#[test]
fn loom_a_held_value_is_dropped_once_and_only_after_its_closure() {
    model(2, || {
        let (cache, mut daemon) = cache(builder(4));
        let (value, cell) = Watched::new(1);
        cache.insert(0, value);
        let handle = cache.clone();
        let judge = thread::spawn(move || handle.retain(|_, value| value.number() == 1));
        cache.invalidate(&0);
        daemon.poll();
        judge.join().unwrap();
        daemon.poll();
        assert_eq!(peek(&cell), None);
    });
}

#[test]
fn loom_writers_that_borrow_from_each_others_shards_keep_to_the_capacity() {
    model(2, || {
        let (cache, _daemon) = cache(builder(100).weigher(|_, &weight: &u32| weight));
        (0..2).for_each(|key| cache.insert(key, 50));
        let other = spawn(&cache, |cache| cache.insert(2, 40));
        cache.insert(3, 60);
        other.join().unwrap();
        let held: u32 = cache.iter().map(|(_, weight)| weight).sum();
        assert!(held <= 100 && u64::from(held) == cache.weight());
    });
}

#[test]
fn loom_a_waiter_gets_the_leaders_failure_or_runs_its_own_loader() {
    model(3, || {
        let (cache, _daemon) = cache(builder::<u8>(4));
        let other = spawn(&cache, |cache| cache.get_or_load(&0, || Err(1)));
        let mine = *cache.get_or_load(&0, || Err(2)).unwrap_err();
        assert_ne!((mine, *other.join().unwrap().unwrap_err()), (1, 2));
    });
}

#[test]
fn loom_batches_that_overlap_in_either_order_agree() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        let load = |by: u8| move |keys: &[u8]| Ok::<_, ()>(keys.iter().map(|&k| (k, by)).collect());
        let other = spawn(&cache, move |cache| cache.get_or_load_all([0, 1], load(1)));
        let mut mine = cache.get_or_load_all([1, 0], load(2)).unwrap();
        mine.reverse();
        assert_eq!(other.join().unwrap(), Ok(mine));
    });
}

#[test]
fn loom_locked_computes_take_turns() {
    model(3, || {
        let (cache, _daemon) = cache(builder(4));
        let add = |n: Option<&u8>| Ok::<_, ()>(Compute::Insert(n.map_or(1, |n| n + 1)));
        let other = spawn(&cache, move |cache| cache.compute_locked(0, add));
        let done = [cache.compute_locked(0, add), other.join().unwrap()];
        assert!(
            done.contains(&Ok(Computed::Inserted(1))) && done.contains(&Ok(Computed::Replaced(2)))
        );
    });
}

/// A builder whose clock moves on by a second each time that the returned closure is called.
fn timed(builder: Builder<u8, u8>) -> (Builder<u8, u8>, impl Fn()) {
    let now = Arc::new(AtomicUsize::new(0));
    let time = now.clone();
    let clock = move || Duration::from_secs(time.load(Relaxed) as u64);
    (builder.clock(clock), move || _ = now.fetch_add(1, Relaxed))
}

#[test]
fn loom_a_write_wins_over_a_reload() {
    model(3, || {
        let (builder, tick) = timed(builder(4).refresh_after(Duration::from_secs(1)));
        let (cache, _daemon) = cache(builder);
        cache.insert(0, 1);
        tick();
        let reload = spawn(&cache, |cache| cache.get_or_insert_with(0, || 2));
        cache.insert(0, 3);
        assert_ne!(reload.join().unwrap(), 1);
        assert_eq!(cache.get(&0), Some(3));
    });
}

#[test]
fn loom_notices_come_in_order_and_before_the_next_load() {
    model(2, || {
        let heard = Arc::new(loom::sync::atomic::AtomicU8::new(0));
        let last = heard.clone();
        let (builder, tick) = timed(builder(4).eviction_listener(move |_, &value, _| {
            assert_eq!(last.swap(value, Relaxed), value - 1);
        }));
        let (cache, mut daemon) = cache(builder);
        (1..=2).for_each(|value| cache.insert_with_ttl(0, value, Duration::from_secs(1)));
        tick();
        let load = spawn(&cache, move |cache| cache.get_or_insert_with(0, || heard.load(Relaxed)));
        daemon.poll();
        assert_eq!((load.join().unwrap(), cache.stats().panics), (2, 0));
    });
}

/// In a model the readers' light fence is a full one, so `stress.rs` has this on real threads too.
#[test]
fn loom_of_two_threads_that_overwrite_one_sees_the_others_value() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        cache.insert(0, 0);
        cache.insert(1, 0);
        let other = spawn(&cache, |cache| {
            cache.insert(1, 1);
            cache.get(&0)
        });
        cache.insert(0, 1);
        let seen = [cache.get(&1), other.join().unwrap()];
        assert!(seen.contains(&Some(1)));
    });
}

#[test]
fn loom_clear_drops_no_value_that_a_reader_can_see() {
    model(2, || {
        let (cache, mut daemon) = cache(builder(4));
        let (value, cell) = Watched::new(1);
        cache.insert(0, value);
        let reader = spawn(&cache, |cache| cache.read(&0, Watched::number_twice));
        cache.clear();
        assert!(!cache.contains_key(&0));
        daemon.poll();
        assert!(matches!(reader.join().unwrap(), None | Some(1)));
        daemon.poll();
        assert_eq!(peek(&cell), None);
    });
}

#[test]
fn loom_clear_leaves_a_held_value_to_its_holder() {
    model(2, || {
        let (cache, mut daemon) = cache(builder(4));
        let (value, cell) = Watched::new(1);
        cache.insert(0, value);
        let handle = cache.clone();
        let holder = thread::spawn(move || handle.retain(|_, value| value.number_twice() == 1));
        cache.clear();
        daemon.poll();
        holder.join().unwrap();
        daemon.poll();
        assert_eq!(peek(&cell), None);
    });
}

#[test]
fn loom_a_write_drops_no_value_that_a_reader_can_see() {
    let drops = Arc::new(AtomicUsize::new(0));
    let counted = drops.clone();
    model(2, move || {
        let (cache, _daemon) = cache(builder(4));
        let (first, cell) = Watched::new(1);
        cache.insert(0, first);
        let reader = spawn(&cache, |cache| cache.read(&0, Watched::number_twice));
        (2..6).for_each(|number| cache.insert(0, Watched::new(number).0));
        assert!(reader.join().unwrap().is_some());
        counted.fetch_add(usize::from(peek(&cell).is_none()), Relaxed);
    });
    assert!(drops.load(Relaxed) > 0);
}

#[test]
fn loom_sync_waits_for_the_garbage_that_a_writer_has_in_hand() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        let (first, first_cell) = Watched::new(1);
        let (second, second_cell) = Watched::new(2);
        cache.insert(0, first);
        cache.insert(0, second);
        // This ends an epoch, so that the next write finds one of those two to drop.
        cache.insert(0, Watched::new(3).0);
        assert!(peek(&first_cell).is_some() && peek(&second_cell).is_some());
        let writer = spawn(&cache, |cache| cache.insert(1, Watched::new(4).0));
        cache.sync();
        assert_eq!((peek(&first_cell), peek(&second_cell)), (None, None));
        writer.join().unwrap();
    });
}

#[test]
fn loom_the_turn_passes_among_three_locked_computes() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        let add = |n: Option<&u8>| Ok::<_, ()>(Compute::Insert(n.map_or(1, |n| n + 1)));
        let others = [(); 2].map(|()| spawn(&cache, move |cache| cache.compute_locked(0, add)));
        cache.compute_locked(0, add).unwrap();
        for other in others {
            other.join().unwrap().unwrap();
        }
        assert_eq!(cache.get(&0), Some(3));
    });
}

#[test]
fn loom_the_turn_passes_among_three_loads_of_which_one_fails() {
    model(2, || {
        let (cache, _daemon) = cache(builder(4));
        let others = [1, 2].map(|n| spawn(&cache, move |cache| cache.get_or_insert_with(0, || n)));
        let mine = cache.try_get_or_insert_with(0, || Err(()));
        let [first, second] = others.map(|other| other.join().unwrap());
        assert_eq!(first, second);
        assert!(mine == Err(()) || mine == Ok(first));
    });
}

/// A cache whose listener saves each value to the row, which orders nothing by itself.
fn write_back() -> (DualCacheFF<u8, u8>, Daemon<u8, u8>, Arc<loom::sync::atomic::AtomicU8>) {
    let row = Arc::new(loom::sync::atomic::AtomicU8::new(0));
    let saved = row.clone();
    let builder = builder(4).eviction_listener(move |_, &value, _| saved.store(value, Relaxed));
    let (cache, daemon) = cache(builder);
    (cache, daemon, row)
}

#[test]
fn loom_a_load_beside_a_removal_reads_what_the_listener_has_saved() {
    model(2, || {
        let (cache, mut daemon, row) = write_back();
        cache.insert(0, 7);
        let load = spawn(&cache, move |cache| cache.get_or_insert_with(0, || row.load(Relaxed)));
        cache.invalidate(&0);
        daemon.poll();
        assert_eq!(load.join().unwrap(), 7);
    });
}

#[test]
fn loom_a_compute_beside_a_removal_reads_what_the_listener_has_saved() {
    model(2, || {
        let (cache, mut daemon, row) = write_back();
        cache.insert(0, 7);
        let add = move |n: Option<&u8>| Compute::Insert(n.map_or(row.load(Relaxed), |&n| n) + 1);
        let compute = spawn(&cache, move |cache| cache.compute(0, add));
        cache.invalidate(&0);
        daemon.poll();
        assert_eq!(compute.join().unwrap(), Some(8));
    });
}

#[test]
fn loom_credit_that_is_lent_to_one_shard_comes_back_for_another() {
    model(2, || {
        let (cache, _daemon) = cache(builder(100).weigher(|_, &weight: &u32| weight));
        // Writes to a cache that has room leave their shards with credit.
        (0..4).for_each(|key| cache.insert(key, 10));
        let other = spawn(&cache, |cache| cache.insert(4, 25));
        cache.insert(5, 35);
        other.join().unwrap();
        assert_eq!((cache.len(), cache.weight()), (6, 100));
    });
}

#[test]
fn loom_a_write_beside_set_capacity_loses_no_room_and_makes_none() {
    model(2, || {
        let (cache, _daemon) = cache(builder(100).weigher(|_, &weight: &u32| weight));
        (0..4).for_each(|key| cache.insert(key, 10));
        let other = spawn(&cache, |cache| cache.insert(4, 10));
        cache.set_capacity(30);
        other.join().unwrap();
        assert!(cache.weight() <= 30);
        cache.insert(5, 30);
        assert!(cache.iter().eq([(5, 30)]));
    });
}
