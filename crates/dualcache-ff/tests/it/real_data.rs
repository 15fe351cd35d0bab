use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;

use dualcache_ff::{DefaultHashBuilder, Policy};

use crate::support::*;

/// In points of hit ratio over LRU.
const LEAST_MEAN_LEAD: f64 = 3.5;

/// The same on every machine and in every run.
fn hit_percentage(keys: &[u64], capacity: usize, policy: Policy) -> f64 {
    let builder = builder(capacity).policy(policy).threads(2);
    let cache = unpolled(builder.hasher(DefaultHashBuilder::with_seed(1)));
    for &key in keys {
        assert_eq!(cache.get_or_insert_with(key, || !key), !key);
    }
    100.0 * cache.stats().hit_ratio()
}

fn mean(figures: &[f64]) -> f64 {
    figures.iter().sum::<f64>() / figures.len() as f64
}

fn lru_hits(keys: &[u64], capacity: usize) -> usize {
    let (mut last_use, mut by_age, mut hits) = (HashMap::new(), BTreeMap::new(), 0);
    for (time, &key) in keys.iter().enumerate() {
        hits += usize::from(last_use.insert(key, time).and_then(|t| by_age.remove(&t)).is_some());
        by_age.insert(time, key);
        if by_age.len() > capacity {
            by_age.pop_first();
        }
    }
    hits
}

#[test]
#[ignore = "needs the traces"]
fn on_real_traces_the_cache_is_right_and_on_average_well_ahead_of_lru_or_level_by_recency() {
    let mut leads = Vec::new();
    let mut recency_leads = Vec::new();
    for entry in test_support::data_dir().join("traces").read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "gz") {
            continue;
        }
        let text = flate2::read::GzDecoder::new(File::open(&path).unwrap());
        let text = std::io::read_to_string(text).unwrap();
        let keys: Vec<u64> = text.lines().take(500_000).map(|line| line.parse().unwrap()).collect();
        let capacity = (keys.iter().collect::<HashSet<_>>().len() / 10).max(100);

        let lru = 100.0 * lru_hits(&keys, capacity) as f64 / keys.len() as f64;
        let lead = hit_percentage(&keys, capacity, Policy::Frequency) - lru;
        assert!(lead > -7.0, "{}: {lead:.1} points", path.display());
        leads.push(lead);
        recency_leads.push(hit_percentage(&keys, capacity, Policy::Recency) - lru);
    }
    assert!(mean(&leads) > LEAST_MEAN_LEAD, "{leads:.1?}");
    assert!(mean(&recency_leads) > -0.5, "{recency_leads:.1?}");
}
