//! One warm call of each kind, beside a held `Regex`.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use pattern_cache::PatternCache;
use regex::Regex;

const PATTERN: &str = r"(\d{4})-(\d{2})-(\d{2})";
const TEXT: &str = "order 31415 sent 2024-05-17";

fn calls(c: &mut Criterion) {
    thread_slots::barrier::register();
    let cache = PatternCache::new();
    let regex = Regex::new(PATTERN).expect("the pattern is valid");
    let held = cache.get_or_compile(PATTERN).expect("the pattern is valid");
    assert_eq!(cache.put_match_result(&held, TEXT, &held.captures(TEXT)), Ok(true));
    let (pattern, text) = (|| black_box(PATTERN), || black_box(TEXT));

    let mut group = c.benchmark_group("pattern-cache");
    group.bench_function("is_match/held Regex", |b| b.iter(|| regex.is_match(text())));
    group.bench_function("is_match/held Pattern", |b| b.iter(|| held.is_match(text())));
    group.bench_function("is_match/by string", |b| b.iter(|| cache.is_match(pattern(), text())));
    group.bench_function("captures/held Regex", |b| b.iter(|| regex.captures(text())));
    group.bench_function("captures/held Pattern", |b| b.iter(|| held.captures(text())));
    group.bench_function("captures/by string", |b| b.iter(|| cache.captures(pattern(), text())));
    group.bench_function("get_or_compile", |b| b.iter(|| cache.get_or_compile(pattern())));
    group.bench_function("get_match_result", |b| b.iter(|| cache.get_match_result(&held, text())));
    group.bench_function("remembered failure", |b| {
        b.iter(|| cache.is_match(black_box("(unclosed"), text()));
    });
    group.finish();
}

criterion_group!(benches, calls);
criterion_main!(benches);
