use cache_metrics::{Capacity, Cause, Figure, Snapshot, Value};

fn snapshot(count: u64, level: u64) -> Snapshot {
    Snapshot::new(count, 2 * count)
        .with_evictions(Cause::Expired, 3 * count)
        .with_figure(Figure::counter("loads", "Loads.", 4 * count))
        .with_entries(level)
        .with_bytes(level)
        .with_capacity(Capacity::Bytes(level))
        .with_figure(Figure::gauge("depth", "Depth.", level as f64))
}

#[test]
fn a_difference_subtracts_counts_and_keeps_the_later_levels() {
    assert_eq!(snapshot(10, 5).since(&snapshot(3, 99)), snapshot(7, 5));
}

#[test]
fn a_count_that_was_reset_or_is_new_is_taken_whole() {
    assert_eq!(snapshot(2, 5).since(&snapshot(10, 5)), snapshot(2, 5));
    assert_eq!(snapshot(2, 5).since(&Snapshot::default()), snapshot(2, 5));
}

#[test]
fn the_hit_ratio_is_a_fraction_even_with_no_requests_or_huge_counts() {
    let ratio = |hits, misses| Snapshot::new(hits, misses).hit_ratio();
    assert_eq!([ratio(0, 0), ratio(3, 1), ratio(u64::MAX, u64::MAX)], [0.0, 0.75, 0.5]);
}

#[test]
fn a_figure_replaces_one_of_the_same_name() {
    let snapshot = snapshot(1, 1).with_figure(Figure::counter("loads", "Loads.", 9));
    assert_eq!(snapshot.figures().len(), 2);
    assert_eq!(snapshot.figure("loads"), Some(Value::Counter(9)));
}
