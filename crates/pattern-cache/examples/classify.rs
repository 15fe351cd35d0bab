//! Labels log lines by rules that arrive as text, on several threads, and prints the figures.

use std::error::Error;
use std::thread;

use pattern_cache::{Config, Options, PatternCache};

const SETTINGS: &str = r#"{"pattern_target_bytes": 8388608, "pattern_ttl": "90s"}"#;

/// A label and a pattern. The first is broken, as a user's rule may be.
const RULES: [(&str, &str); 3] = [
    ("typo", r"status=(5\d\d"),
    ("server error", r"status=(?<detail>5\d\d)"),
    ("crawler", r"agent=(?<detail>\w*bot)"),
];

const LINES: [&str; 3] = [
    "GET /cart status=503 agent=Firefox",
    "GET /robots.txt status=200 agent=ExampleBot",
    "GET / status=200 agent=Safari",
];

fn classify(cache: &PatternCache, line: &str) -> Option<String> {
    const ANY_CASE: Options = Options::new().case_insensitive(true);
    RULES.iter().find_map(|(label, pattern)| {
        // The broken rule is compiled once. After that its error comes from the cache.
        let result = cache.captures_with(pattern, &ANY_CASE, line).ok()?;
        Some(format!("{label} ({})", result.name("detail")?.as_str()))
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let cache = PatternCache::with_config(serde_json::from_str::<Config>(SETTINGS)?)?;
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                LINES.iter().cycle().take(30_000).filter_map(|line| classify(&cache, line)).count()
            });
        }
    });
    for line in LINES {
        println!("{line}: {}", classify(&cache, line).as_deref().unwrap_or("no rule"));
    }
    println!("{}", cache.metrics_json());
    Ok(())
}
