use std::path::Path;

use fastrand::Rng;
use pattern_cache::Error;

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

/// A line that is made to look like a secret, from the words of a rule.
fn decoy(rule: &Rule, rng: &mut Rng) -> String {
    let words = rule.pattern.split(|c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c));
    let words: Vec<_> = words.filter(|word| word.len() > 2 && !word.contains("0-9")).collect();
    let word = rng.choice(words).unwrap_or_default();
    let before = random::pick(rng, &["", " ", "my_", "é", "“"]);
    let between = random::pick(rng, &["", " = ", "_key: '"]);
    let len = [16, 20, 24, 32, 32, 36, 40, 64][rng.usize(..8)];
    let secret: String = (0..len).map(|_| rng.digit(16)).collect();
    format!("{before}{word}{between}{secret}{}\n", random::pick(rng, &["", "'", "é"]))
}

#[test]
#[ignore = "needs the real patterns"]
fn the_secret_rules_load_with_ascii_classes_and_find_what_each_finds_alone() {
    let (cache, rules) = (cache(|_| ()), read_patterns::<Rule>("secret_patterns.jsonl"));
    let refused = cache.set_with(rules.iter().map(|r| (&r.pattern, r.options()))).unwrap_err();
    for bad in refused.patterns {
        assert!(matches!(bad.error, Error::TooBig { fits_with_ascii_classes: true, .. }), "{bad}");
    }
    let ascii = || rules.iter().map(|rule| (&rule.pattern, rule.options().ascii_classes(true)));
    let set = cache.set_with(ascii()).unwrap();

    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/api/cache.rs");
    let (mut text, mut rng) = (std::fs::read_to_string(source).unwrap(), Rng::with_seed(1));
    text.extend(rules.iter().cycle().take(8 * rules.len()).map(|rule| decoy(rule, &mut rng)));
    let mut expected = Vec::new();
    for (index, (pattern, options)) in ascii().enumerate() {
        let alone = cache.get_or_compile_with(pattern, &options).unwrap();
        expected.extend(alone.find_iter(&text).map(|found| (found.start(), index, found.end())));
    }
    expected.sort_unstable();
    assert!(expected.len() > 200, "{}", expected.len());
    let found: Vec<_> = set.find_iter(&text).map(|m| (m.start(), m.pattern(), m.end())).collect();
    assert_eq!(found, expected);
}
