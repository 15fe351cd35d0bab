//! Random operations against a plain map with deadlines.

use std::collections::HashMap;
use std::future::ready;
use std::hash::BuildHasher;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use dualcache_ff::{Compute, Computed, DefaultHashBuilder, Policy};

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
    /// Whether it has `expire_after_create`.
    windowed: bool,
    policy: Policy,
}

/// Each key's values, oldest first.
type Values = HashMap<u64, Vec<u64>>;

fn add(values: &mut Values, key: u64, value: u64) {
    values.entry(key).or_default().push(value);
}

/// Every value is written once, so it names its write.
#[derive(Clone, Copy)]
struct Entry {
    value: u64,
    deadline: u64,
    is_own: bool,
    refresh: u64,
}

fn time_left(entry: Entry, now: u64) -> Duration {
    if entry.deadline == NEVER { Duration::MAX } else { secs(entry.deadline - now) }
}

fn lifetime(value: u64) -> Option<u64> {
    value.is_multiple_of(4).then_some(5 + value % 31)
}

fn window(value: u64) -> Option<u64> {
    value.is_multiple_of(3).then_some(3 + value % 17)
}

fn now_or_never<T>(future: impl Future<Output = T>) -> T {
    let Poll::Ready(output) = poll(pin!(future)) else { panic!("nothing is in its way") };
    output
}

fn check(seed: u64, shape: Shape, hasher: impl BuildHasher + Send + Sync + 'static) {
    let weigh = move |value: u64| if shape.weighted { value % 7 + 1 } else { 1 };
    let (clock, heard) = (TestClock::default(), Arc::new(Mutex::new(Values::new())));
    let list = heard.clone();
    let mut builder = builder(shape.capacity).threads(2).hasher(hasher).clock(clock.reader());
    builder = builder
        .eviction_listener(move |&key, &value, _| add(&mut list.lock().unwrap(), key, value));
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
    if shape.windowed {
        builder = builder.expire_after_create(|_, &value| window(value).map(secs));
    }
    let (cache, mut daemon) = builder.policy(shape.policy).build_headless().unwrap();
    let may_forget = (shape.capacity as u64) < shape.keys * 7;

    let (mut model, mut pins) = (HashMap::<u64, Entry>::new(), HashMap::new());
    let (mut rng, mut now, mut written) = (fastrand::Rng::with_seed(seed), 0, Values::new());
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
        let usual = match (entry, window(value)) {
            _ if !shape.windowed => usual,
            (None, Some(window)) => (now + window, true),
            _ => kept,
        };
        let kept = if shape.windowed { usual } else { kept };
        // For a load or compute: the listener has finished with all but the key's live value.
        let assert_settled = || {
            let count = |values: &Values| values.get(&key).map_or(0, Vec::len);
            let settled = count(&heard.lock().unwrap()) + usize::from(old.is_some());
            assert_eq!(settled, count(&written), "seed {seed}, step {value}");
        };
        let mut wrote = None;
        match rng.u32(..1000) {
            0..170 => agree(cache.get(&key)),
            170..198 => cache.get_many(&[key; 3]).for_each(agree),
            198..200 => {
                for hot in cache.hottest(5) {
                    let entry = model[&hot.key];
                    assert_eq!((hot.value, hot.time_left), (entry.value, time_left(entry, now)));
                }
            }
            200..240 => agree(cache.peek(&key)),
            240..280 => assert_eq!(cache.time_left(&key), entry.map(|it| time_left(it, now))),
            280..400 => {
                cache.insert(key, value);
                wrote = Some(usual);
            }
            400..440 => {
                agree(cache.swap(key, value));
                wrote = Some(usual);
            }
            440..500 => {
                wrote = (cache.insert_with_ttl(key, value, secs(ttl)), Some((now + ttl, true))).1
            }
            500..550 if cache.offer(key, value) => wrote = Some(usual),
            500..550 => agree(None),
            550..600 => agree((model.remove(&key), cache.remove(&key)).1),
            600..640 => {
                cache.compute(key, |old| {
                    agree(old.copied());
                    assert_settled();
                    Compute::Insert(value)
                });
                wrote = Some(kept);
            }
            640..700 => {
                let with_ttl = Compute::InsertWithTtl(value, secs(ttl));
                let action = [Compute::Keep, Compute::Remove, Compute::Insert(value), with_ttl]
                    [rng.usize(..4)];
                let f = |old: Option<u64>| {
                    agree(old);
                    assert_settled();
                    Ok::<_, ()>(action)
                };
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
                // A handle with its own loader would reload in the background.
                let call = rng.u8(..if shape.timed { 7 } else { 9 });
                let outcome =
                    [Ok(Some(value)), Ok(None), Err(())][if call < 2 { 0 } else { rng.usize(..3) }];
                let load = || {
                    assert_settled();
                    outcome
                };
                let make = || load().unwrap().unwrap();
                let pairs = || load().map(|found| Vec::from_iter(found.map(|value| (key, value))));
                let last = |values: Vec<_>| values[1];
                let answer = match call {
                    0 => Ok(Some(cache.get_or_insert_with(key, make))),
                    1 => Ok(Some(now_or_never(
                        cache.get_or_insert_with_async(key, async { make() }),
                    ))),
                    2 => cache.get_or_load(&key, load),
                    3 => now_or_never(cache.get_or_load_async(&key, async { load() })),
                    4 => cache.get_or_load_all([key; 2], |_| pairs()).map(last),
                    5 => now_or_never(cache.get_or_load_all_async([key; 2], |_| ready(pairs())))
                        .map(last),
                    6 => cache.get_or_load_by_ref(&key, load),
                    7 => cache.with_loader(move |_| outcome).get(&key),
                    _ => {
                        let handle = cache.with_async_loader(move |_| ready(outcome), now_or_never);
                        now_or_never(handle.get(&key))
                    }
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
            add(&mut written, key, value);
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
    held.into_iter().for_each(|(key, value)| add(&mut seen, key, value));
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
            windowed: (n + capacity) % 3 == 0,
            policy: if (n + capacity / 5) % 3 == 1 { Policy::Recency } else { Policy::Frequency },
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
