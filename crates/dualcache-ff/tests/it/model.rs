//! Random operations against a plain map.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use dualcache_ff::Compute;

use crate::support::*;

#[derive(Clone, Copy)]
struct Shape {
    capacity: usize,
    keys: u64,
    weighted: bool,
    tiers: bool,
}

fn check(seed: u64, shape: Shape, hasher: impl BuildHasher) {
    let weigh = move |value: &u64| if shape.weighted { *value as u32 % 7 + 1 } else { 1 };
    let (clock, departures) = (TestClock::default(), Departures::default());
    let mut builder = builder(shape.capacity).hasher(hasher).clock(clock.reader());
    builder = builder.eviction_listener(departures.listener());
    if shape.weighted {
        builder = builder.weigher(move |_, value| weigh(value));
    }
    if shape.tiers {
        builder = builder.t1_slots(2).t2_slots(16);
    }
    let (cache, mut daemon) = builder.build_headless().unwrap();
    let may_forget = (shape.capacity as u64) < shape.keys * 7;

    // Each key's value and deadline. Every value is written once, so it names its write.
    let mut model: HashMap<u64, (u64, u64)> = HashMap::new();
    let (mut rng, mut now, mut written) = (fastrand::Rng::with_seed(seed), 0, Vec::new());
    for value in 0..6000 {
        let key = rng.u64(..shape.keys).min(rng.u64(..shape.keys));
        let expected = model.get(&key).filter(|&&(_, end)| end > now).map(|&(value, _)| value);
        let agree = |got: Option<u64>| {
            assert!(got == expected || (may_forget && got.is_none()), "seed {seed}, step {value}");
        };
        let mut wrote = None;
        match rng.u32(..1000) {
            0..400 => agree(cache.get(&key)),
            400..600 => {
                cache.insert(key, value);
                wrote = Some(u64::MAX);
            }
            600..680 => {
                let ttl = rng.u64(1..20);
                cache.insert_with_ttl(key, value, secs(ttl));
                wrote = Some(now + ttl);
            }
            680..750 if cache.offer(key, value) => wrote = Some(u64::MAX),
            680..750 => assert_eq!(cache.get(&key), None),
            750..820 => {
                agree(cache.remove(&key));
                model.remove(&key);
            }
            820..870 => {
                cache.compute(key, |old| (agree(old.copied()), Compute::Insert(value)).1);
                wrote = Some(u64::MAX);
            }
            870..940 => match cache.get_or_insert_with(key, || value) {
                loaded if loaded == value => wrote = (agree(None), Some(u64::MAX)).1,
                found => agree(Some(found)),
            },
            940..960 => {
                clock.advance(secs(1));
                now += 1;
            }
            960..996 => _ = daemon.poll(),
            996..999 => {
                cache.retain(|_, value| value % 3 != 0);
                model.retain(|_, (value, _)| *value % 3 != 0);
            }
            _ => {
                cache.clear();
                model.clear();
            }
        }
        if let Some(deadline) = wrote {
            model.insert(key, (value, deadline));
            written.push(value);
            let fits = weigh(&value) as usize <= shape.capacity;
            assert_eq!(cache.read(&key, |&value| value), fits.then_some(value), "seed {seed}");
        }
    }

    cache.sync();
    let held: Vec<_> = cache.iter().collect();
    assert!(held.iter().all(|(key, value)| model[key].0 == *value && model[key].1 > now));
    assert_eq!(cache.len(), held.len());
    assert_eq!(cache.weight(), held.iter().map(|(_, value)| u64::from(weigh(value))).sum::<u64>());
    assert!(cache.weight() <= shape.capacity as u64);

    // Every value is either still held or has been announced, once.
    let mut seen: Vec<_> = departures.take().into_iter().map(|(_, value, _)| value).collect();
    seen.extend(held.iter().map(|(_, value)| value));
    seen.sort_unstable();
    assert_eq!(seen, written, "seed {seed}");
}

fn shapes() -> impl Iterator<Item = (u64, Shape)> {
    let sizes = [(1, 5), (5, 20), (60, 200), (300, 2000), (10_000, 1000)];
    let shapes = sizes.into_iter().flat_map(|(capacity, keys)| {
        (0..4).map(move |n| Shape { capacity, keys, weighted: n & 1 == 1, tiers: n & 2 == 2 })
    });
    (0..).zip(shapes)
}

#[test]
fn the_cache_agrees_with_a_map_or_forgets() {
    for round in 0..4 {
        shapes().for_each(|(seed, shape)| check(100 * round + seed, shape, RandomState::new()));
    }
}

#[test]
fn keys_that_all_have_one_hash_never_get_each_others_values() {
    shapes().for_each(|(seed, shape)| check(seed, shape, Colliding::default()));
}
