//! `Policy::Recency`.

use dualcache_ff::{DefaultHashBuilder, Policy};

use crate::support::*;

fn cache(capacity: usize, threads: usize) -> Cache {
    let builder = builder(capacity).policy(Policy::Recency).threads(threads);
    unpolled(builder.hasher(DefaultHashBuilder::with_seed(1)))
}

#[test]
fn a_key_is_still_there_2000_writes_later_even_beside_popular_keys() {
    for (threads, popular) in [(1, 0), (2, 1000), (64, 0), (64, 1000)] {
        let cache = cache(5000, threads);
        let mut hits = 0;
        for token in 0..22_000 {
            cache.insert(token, token);
            if popular > 0 {
                cache.get_or_insert_with(u64::MAX - token % popular, || 0);
            }
            if token >= 2000 && cache.get(&(token - 2000)).is_some() {
                hits += 1;
            }
        }
        assert!(hits >= 19_900, "{hits} with {threads} threads and {popular} popular keys");
    }
}

#[test]
fn a_key_that_is_read_stays_and_one_that_is_no_longer_read_goes() {
    let cache = cache(500, 2);
    cache.insert(0, 0);
    for key in 1..5000 {
        cache.insert(key, key);
        if key % 100 == 0 {
            assert_eq!(cache.get(&0), Some(0), "after {key} writes");
        }
    }
    (5000..10_000).for_each(|key| cache.insert(key, key));
    assert_eq!(cache.get(&0), None);
    assert_eq!(cache.len(), 500);
}
