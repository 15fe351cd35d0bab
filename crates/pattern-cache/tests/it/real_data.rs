use crate::common::*;

#[test]
#[ignore = "needs the real patterns"]
fn every_row_gives_its_recorded_match_cold_and_warm() {
    for family in Family::both() {
        let cache = cache(|config| config.pattern_target_bytes = 1024 * MIB);
        for _ in ["cold", "warm"] {
            family.rows.iter().for_each(|row| family.check(&cache, row));
        }
        assert!(compilations(&cache) as usize <= family.rules.len());
        assert!(cache.metrics().pattern_result_cache.hits > 0);
    }
}

#[test]
#[ignore = "needs the real patterns"]
fn every_row_gives_its_recorded_match_under_eviction() {
    for family in Family::both() {
        let probe = cache(|_| ());
        for rule in &family.rules {
            probe.get_or_compile_with(&rule.pattern, &rule.options()).unwrap();
        }
        // The programs do not quite fit, so every sweep evicts some and sheds scratch.
        let cache = cache(|config| {
            config.pattern_target_bytes = pattern_bytes(&probe);
            config.result_target_bytes = 64 * KIB;
        });
        for rows in family.rows.chunks(100) {
            rows.iter().for_each(|row| family.check(&cache, row));
            cache.force_eviction_check();
            assert!(cache.metrics().pattern_cache.capacity.utilization_ratio <= 1.0);
        }
        let metrics = cache.metrics();
        assert!(metrics.pattern_cache.evictions.lru > 0);
        assert!(metrics.pattern_result_cache.evictions.lru > 0);
    }
}

#[test]
#[ignore = "needs the real patterns"]
fn a_set_gives_every_row_its_recorded_match() {
    Family::both().iter().for_each(|family| family.check_as_set(&cache(|_| ())));
}

#[test]
#[ignore = "needs the real patterns"]
fn a_set_finds_all_the_matches_that_a_loop_finds() {
    for Family { rules, rows } in Family::both() {
        let cache = cache(|config| config.pattern_target_bytes = 1024 * MIB);
        let set = cache.set_with(rules.iter().map(|r| (&r.pattern, r.options()))).unwrap();
        let compile = |rule: &Rule| cache.get_or_compile_with(&rule.pattern, &rule.options());
        let held: Vec<_> = rules.iter().map(|rule| compile(rule).unwrap()).collect();
        for (nth, row) in rows.iter().enumerate() {
            let text = if nth % 8 == 0 { row.text.replace('5', "٥") } else { row.text.clone() };
            let expected = (0..held.len()).filter(|&index| held[index].is_match(&text));
            assert!(set.matches(&text).eq(expected), "{text}");
        }
    }
}
