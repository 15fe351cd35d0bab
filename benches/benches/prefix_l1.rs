//! An 8 KB prompt on o200k: uncached, and through each path of the cache.

use std::fmt::Write;
use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use prefix_l1::{KeyMode, PrefixCache, Tiktoken, Tokenizer};

const QUESTION: &str = "I ordered a kettle and two mugs last week, and the parcel came today with \
    one mug broken and no lid for the kettle. Can you send the missing parts, or must I return the \
    whole order first?";

fn encode(c: &mut Criterion) {
    let tokenizer = Tiktoken::o200k().expect("the vocabulary is built in");
    let rules = (1..=120).map(|n| {
        format!("Rule {n}: answer briefly, name your sources, and ask if you are unsure.\n")
    });
    let system: String = rules.collect();
    let (mut text, mut serial) = (String::new(), 0_u64);

    c.bench_function("prefix-l1/uncached", |b| b.iter(|| tokenizer.tokenize(black_box(&system))));
    for (keys, key_mode) in [("bytes", KeyMode::Bytes), ("blake3", KeyMode::Blake3)] {
        let builder = PrefixCache::builder(&tokenizer).max_bytes(2_000_000).key_mode(key_mode);
        let cache = builder.build().expect("the settings are valid");
        let mut ids = Vec::new();
        let mut encode = |text: &str| {
            cache.encode_into(black_box(text), false, &mut ids).expect("the text is valid");
            black_box(&ids).len()
        };
        c.bench_function(&format!("prefix-l1/{keys}/whole-text hit"), |b| {
            b.iter(|| encode(&system));
        });
        // The serial number makes each text new.
        for (path, before, after) in
            [("prefix hit", &*system, QUESTION), ("passage hit", "", &*system)]
        {
            c.bench_function(&format!("prefix-l1/{keys}/{path}"), |b| {
                b.iter(|| {
                    serial += 1;
                    text.clear();
                    write!(text, "{before}{serial}: {after}").expect("a string takes any text");
                    encode(&text)
                });
            });
        }
        c.bench_function(&format!("prefix-l1/{keys}/miss"), |b| {
            b.iter(|| {
                cache.clear();
                encode(&system)
            });
        });
    }
}

criterion_group!(benches, encode);
criterion_main!(benches);
