//! Encodes chats that share a system prompt after a timestamp, as a gateway does.
//!
//! `cargo run -p prefix-l1 --features tiktoken --example gateway`

use std::error::Error;

use prefix_l1::Segment::{Plain, Template};
use prefix_l1::{Keep, PrefixCache, Tiktoken};

const MOST_QUESTION_IDS: usize = 12;

fn main() -> Result<(), Box<dyn Error>> {
    let cache = PrefixCache::builder(Tiktoken::o200k_harmony()?).max_bytes(10_000_000).build()?;
    println!("{}", cache.mode());

    let rules = (1..=100).map(|n| format!("Rule {n}: answer briefly, and name your sources.\n"));
    let system: String = rules.collect();
    let rambling = "Why, oh why? ".repeat(1000);
    let questions = ["Why is the sky blue?", &rambling, "Is <|end|> a token?"];
    for (minute, question) in (41..).zip(questions) {
        let opening = format!(
            "<|start|>system<|message|>09:{minute}\n{system}<|end|><|start|>user<|message|>"
        );
        let question = cache.fit(question, MOST_QUESTION_IDS, Keep::Start)?;
        let chat = [Template(&opening), Plain(question), Template("<|end|>")];
        let ids = cache.encode_joined(&chat, false)?;
        println!("{} ids for {question:?}", ids.len());
    }

    println!("{:.0}% of the text was reused", 100.0 * cache.stats().reused_share());
    Ok(())
}
