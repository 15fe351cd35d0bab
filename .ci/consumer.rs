//! A user's program, which `.ci/outside` builds outside the checkout.

use std::convert::Infallible;
use std::sync::Arc;

use hotcache::cache_metrics::Registry;
use hotcache::dualcache_ff::DualCacheFF;
use hotcache::near_cache::NearCache;
use hotcache::pattern_cache::PatternCache;
use hotcache::prefix_l1::{PrefixCache, Tokenizer};
use hotcache::slab_tls::Slab;
use hotcache::tlcache::Pool;

struct Bytes;

impl Tokenizer for Bytes {
    type Error = Infallible;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Infallible> {
        Ok(text.bytes().map(u32::from).collect())
    }
}

#[hotcache::memoize(capacity = 10, ttl = "1h")]
fn repeat(text: &str, times: usize) -> String {
    text.repeat(times)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let values = Arc::new(DualCacheFF::new(100));
    values.insert("key", 7);
    assert_eq!(values.get("key"), Some(7));
    assert_eq!(repeat("ab", 2), "abab");
    assert_eq!(repeat_cache().len(), 1);

    assert_eq!(PrefixCache::new(Bytes).encode("hi", false)?, [104, 105]);
    assert!(PatternCache::new().is_match(r"^\d+$", "2026")?);
    assert_eq!(*Pool::new(|| 3).get(), 3);

    let slab = Slab::new();
    assert_eq!(*slab.alloc(slab.open_epoch()?, 5)?, 5);

    // Connecting needs a server and a runtime, which the crate's own tests have.
    drop(NearCache::connect("redis://127.0.0.1"));

    let registry = Registry::new();
    registry.register("values", &values)?;
    let hits = r#"cache_gets_total{cache="values",result="hit"} 1"#;
    assert!(registry.to_prometheus().contains(hits));
    assert!(registry.to_json().contains(r#""hits":1"#));

    println!("every crate works from outside the checkout");
    Ok(())
}
