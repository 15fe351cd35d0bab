//! Random operations against a plain map with deadlines.

use std::collections::HashMap;
use std::future::ready;
use std::hash::BuildHasher;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use dualcache_ff::{Compute, Computed, DefaultHashBuilder};

use crate::support::*;

const REFRESH: u64 = 8;
const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy)]
struct Shape {
    capacity: usize,
    keys: u64,
    weighted: bool,
    tiers: bool,
    /// Whether it has `expire_after` and `refresh_after`.
    timed: bool,
}

/// Every value is written once, so it names its write.
#[derive(Clone, Copy)]
struct Entry {
    value: u64,
    deadline: u64,
    is_own: bool,
    refresh: u64,
}

fn lifetime(value: u64) -> Option<u64> {
    value.is_multiple_of(4).then_some(5 + value % 31)
}

fn now_or_never<T>(future: impl Future<Output = T>) -> T {
    let Poll::Ready(output) = poll(pin!(future)) else { panic!("nothing is in its way") };
    output
}

fn check(seed: u64, shape: Shape, hasher: impl BuildHasher) {
    let weigh = move |value: u64| if shape.weighted { value % 7 + 1 } else { 1 };
    let (clock, heard) = (TestClock::default(), Arc::new(Mutex::new(Vec::new())));
    let list = heard.clone();
    let mut builder = builder(shape.capacity).threads(2).hasher(hasher).clock(clock.reader());
    builder =
        builder.eviction_listener(move |&key, &value, _| list.lock().unwrap().push((key, value)));
    if shape.weighted {
        builder = builder.weigher(move |_, &value| weigh(value) as u32);
    }
    if shape.tiers {
        builder = builder.t1_slots(2).t2_slots(16);
    }
    if shape.timed {
        builder = builder
            .expire_after(|_, &value| lifetime(value).map(secs))
            .refresh_after(secs(REFRESH));
    }
    let (cache, mut daemon) = builder.build_headless().unwrap();
    let may_forget = (shape.capacity as u64) < shape.keys * 7;

    let (mut model, mut pins) = (HashMap::<u64, Entry>::new(), HashMap::new());
    let (mut rng, mut now, mut written) = (fastrand::Rng::with_seed(seed), 0, Vec::new());
    for value in 0..6000 {
        let key = rng.u64(..shape.keys).min(rng.u64(..shape.keys));
        model.retain(|_, entry| entry.deadline > now);
        pins.retain(|key, _| model.contains_key(key));
        // Whether a live entry is still there is the cache's choice, unless it is pinned.
        if may_forget && !pins.contains_key(&key) && !cache.contains_key(&key) {
            model.remove(&key);
        }
        let entry = model.get(&key).copied();
        let old = entry.map(|entry| entry.value);
        let agree = |got: Option<u64>| assert_eq!(got, old, "seed {seed}, step {value}");
        let usual = lifetime(value).filter(|_| shape.timed).map_or(NEVER, |ttl| now + ttl);
        let (usual, ttl) = ((usual, false), rng.u64(1..20));
        let kept = entry.filter(|entry| entry.is_own).map_or(usual, |entry| (entry.deadline, true));
        let mut wrote = None;
        match rng.u32(..1000) {
            0..200 => agree(cache.get(&key)),
            200..240 => agree(cache.peek(&key)),
            240..280 => {
                let left = |it: Entry| {
                    if it.deadline == NEVER { Duration::MAX } else { secs(it.deadline - now) }
                };
                assert_eq!(cache.time_left(&key), entry.map(left));
            }
            280..440 => wrote = (cache.insert(key, value), Some(usual)).1,
            440..500 => {
                wrote = (cache.insert_with_ttl(key, value, secs(ttl)), Some((now + ttl, true))).1
            }
            500..550 if cache.offer(key, value) => wrote = Some(usual),
            500..550 => agree(None),
            550..600 => agree((model.remove(&key), cache.remove(&key)).1),
            600..640 => {
                cache.compute(key, |old| (agree(old.copied()), Compute::Insert(value)).1);
                wrote = Some(kept);
            }
            640..700 => {
                let with_ttl = Compute::InsertWithTtl(value, secs(ttl));
                let action = [Compute::Keep, Compute::Remove, Compute::Insert(value), with_ttl]
                    [rng.usize(..4)];
                let f = |old: Option<u64>| (agree(old), Ok::<_, ()>(action)).1;
                let done = match rng.bool() {
                    true => cache.compute_locked(key, |old| f(old.copied())),
                    false => now_or_never(cache.compute_locked_async(key, |old| ready(f(old)))),
                };
                let expected = match (action, old) {
                    (Compute::Keep | Compute::Remove, None) => Computed::Absent,
                    (Compute::Keep, Some(old)) => Computed::Unchanged(old),
                    (Compute::Remove, Some(old)) => (model.remove(&key), Computed::Removed(old)).1,
                    _ => {
                        wrote = Some(if action == with_ttl { (now + ttl, true) } else { kept });
                        match cache.contains_key(&key) {
                            true => {
                                old.map_or(Computed::Inserted(value), |_| Computed::Replaced(value))
                            }
                            false => old.map_or(Computed::Absent, Computed::Removed),
                        }
                    }
                };
                assert_eq!(done, Ok(expected));
            }
            700..880 => {
                let call = rng.u8(..6);
                let outcome =
                    [Ok(Some(value)), Ok(None), Err(())][if call < 2 { 0 } else { rng.usize(..3) }];
                let pairs = || outcome.map(|found| Vec::from_iter(found.map(|value| (key, value))));
                let last = |values: Vec<_>| values[1];
                let answer = match call {
                    0 => Ok(Some(cache.get_or_insert_with(key, || value))),
                    1 => Ok(Some(now_or_never(cache.get_or_insert_with_async(key, ready(value))))),
                    2 => cache.get_or_load(&key, || outcome),
                    3 => now_or_never(cache.get_or_load_async(&key, ready(outcome))),
                    4 => cache.get_or_load_all([key; 2], |_| pairs()).map(last),
                    _ => now_or_never(cache.get_or_load_all_async([key; 2], |_| ready(pairs())))
                        .map(last),
                };
                let expected = match (model.get_mut(&key), outcome) {
                    (Some(entry), _) if entry.refresh > now => Ok(old),
                    (Some(entry), Err(())) => (entry.refresh = now + REFRESH / 2, Ok(old)).1,
                    (_, Ok(Some(_))) => (wrote = Some(usual), outcome).1,
                    _ => (model.remove(&key), outcome).1,
                };
                assert_eq!(answer, expected.map_err(Arc::new), "seed {seed}, step {value}");
            }
            880..910 => {
                assert_eq!(cache.set_time_left(&key, secs(ttl)), entry.is_some());
                model.entry(key).and_modify(|it| (it.deadline, it.is_own) = (now + ttl, true));
            }
            910..930 if pins.len() < 3 => {
                let guard = cache.pin(&key);
                assert_eq!(guard.is_some(), entry.is_some());
                pins.extend(guard.map(|guard| (key, guard)));
            }
            910..935 => pins.clear(),
            935..960 => now += (clock.advance(secs(1)), 1).1,
            960..995 => _ = daemon.poll(),
            995..999 => {
                match rng.bool() {
                    true => cache.retain(|_, value| value % 3 != 0),
                    false => cache.invalidate_if(|_, value| value % 3 == 0),
                }
                model.retain(|_, entry| entry.value % 3 != 0);
            }
            _ => _ = (cache.clear(), model.clear()),
        }
        if let Some((deadline, is_own)) = wrote {
            let refresh = if shape.timed { now + REFRESH } else { NEVER };
            model.insert(key, Entry { value, deadline, is_own, refresh });
            written.push((key, value));
            let others = pins.keys().filter(|&&other| other != key);
            let pinned: u64 = others.map(|other| weigh(model[other].value)).sum();
            let fits = weigh(value) + pinned <= shape.capacity as u64;
            match cache.peek(&key) {
                Some(stored) => assert_eq!(stored, value, "seed {seed}"),
                None => assert!(!fits, "seed {seed}, step {value}"),
            }
            if !cache.contains_key(&key) {
                model.remove(&key);
            }
        }
    }

    drop(pins);
    cache.sync();
    let held: Vec<_> = cache.iter().collect();
    assert!(
        held.iter().all(|(key, value)| model[key].value == *value && model[key].deadline > now)
    );
    assert_eq!(cache.len(), held.len());
    assert_eq!(cache.weight(), held.iter().map(|&(_, value)| weigh(value)).sum::<u64>());
    assert!(cache.weight() <= shape.capacity as u64);

    // Each key's values have been announced once and in order, but for the one that is still held.
    let mut seen = std::mem::take(&mut *heard.lock().unwrap());
    seen.extend(held);
    [&mut seen, &mut written].into_iter().for_each(|list| list.sort_by_key(|&(key, _)| key));
    assert_eq!(seen, written, "seed {seed}");
}

fn shapes() -> impl Iterator<Item = (u64, Shape)> {
    let sizes = [(1, 5), (5, 20), (60, 200), (450, 2000), (10_000, 1000)];
    let shapes = sizes.into_iter().flat_map(|(capacity, keys)| {
        let shape = move |n| Shape {
            capacity,
            keys,
            weighted: n & 1 > 0,
            tiers: n & 2 > 0,
            timed: n & 4 > 0,
        };
        (0..8).map(shape)
    });
    (0..).zip(shapes)
}

#[test]
fn the_cache_agrees_with_a_map_or_forgets() {
    for round in [100, 200] {
        shapes().for_each(|(n, shape)| {
            check(round + n, shape, DefaultHashBuilder::with_seed(round + n))
        });
    }
}

#[test]
fn keys_that_all_have_one_hash_never_get_each_others_values() {
    shapes().step_by(3).for_each(|(seed, shape)| check(seed, shape, Colliding::default()));
}
