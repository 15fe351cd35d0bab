//! Counts the tokens of requests that share a system prompt, as a gateway does.
//!
//! `cargo run -p prefix-l1 --features tiktoken --example gateway`

use std::error::Error;

use prefix_l1::{PrefixCache, Tiktoken};

fn main() -> Result<(), Box<dyn Error>> {
    let cache = PrefixCache::builder(Tiktoken::o200k()?).max_bytes(10_000_000).build()?;
    println!("{}", cache.mode());

    let rules = (1..=100).map(|n| format!("Rule {n}: answer briefly, and name your sources.\n"));
    let system: String = rules.collect();
    for question in ["Why is the sky blue?", "How do tides work?", "Why is the sky blue?"] {
        let tokens = cache.count_tokens(&format!("{system}User: {question}"), false)?;
        println!("{tokens} tokens for {question:?}");
    }

    let stats = cache.stats();
    println!("{} whole-text hit, {} prefix hit", stats.l0_hits, stats.l1_hits);
    println!("{} bytes reused, {} tokenized", stats.bytes_reused, stats.bytes_tokenized);
    Ok(())
}
