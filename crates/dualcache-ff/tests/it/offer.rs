use crate::support::*;

#[test]
fn a_cold_cache_takes_new_keys_and_a_full_one_wants_to_see_them_twice() {
    for capacity in [1, 50, 1000] {
        let (cache, mut daemon) = builder(capacity).build_headless().unwrap();
        let mut offer = |key| (cache.offer(key, key), daemon.poll()).0;
        assert!((0..capacity).all(&mut offer));

        let one_offs = (10_000..12_000).filter(|&key| offer(key)).count();
        assert!(one_offs < 200, "{one_offs}");
        for key in 20_000..20_100 {
            assert!(offer(key) || offer(key));
            assert_eq!((cache.get(&key), cache.len()), (Some(key), capacity));
        }
        assert!(cache.stats().declined_offers >= 2000 - one_offs as u64);
    }
}

#[test]
fn with_no_daemon_offer_declines_new_keys_rather_than_do_its_work() {
    for capacity in [10, 1000, usize::MAX] {
        let cache = unpolled(builder(capacity).threads(1));
        let offer = |key| cache.offer(key, key) || cache.offer(key, key);
        let taken: Vec<_> = (0..10_000).filter(|&key| offer(key)).collect();
        assert_eq!((cache.stats().evicted, cache.len()), (0, taken.len()));
        assert!(taken.len() < 9000 && taken.len() <= capacity.saturating_add(1 + capacity / 100));
        assert!((0..10_000).filter_map(|key| cache.get(&key)).eq(taken));
    }
}

#[test]
fn offering_a_present_key_always_replaces_its_value() {
    let cache = unpolled(builder(10));
    (0..10).for_each(|key| cache.insert(key, 0));
    for value in 0..10_000 {
        assert!(cache.offer(value % 10, value));
        assert_eq!(cache.get(&(value % 10)), Some(value));
    }
}

#[test]
fn a_declined_offer_still_wins_over_a_load() {
    let cache = unpolled(builder(1));
    cache.insert(0, 0);
    cache.get_or_insert_with(1, || u64::from(cache.offer(1, 2)));
    assert_eq!((cache.stats().declined_offers, cache.get(&1)), (1, None));
}
