//! Labels log lines by rules that arrive as text, on several threads, and prints the figures.

use std::error::Error;
use std::thread;

use pattern_cache::{Config, Options, PatternCache, PatternSet};

const SETTINGS: &str = r#"{"pattern_target_bytes": "8 MiB", "pattern_ttl": "90s"}"#;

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

const ANY_CASE: Options = Options::new().case_insensitive(true);

fn classify(set: &PatternSet, rules: &[(&str, &str)], line: &str) -> Option<String> {
    let (index, groups) = set.captures(line)?;
    Some(format!("{} ({})", rules[index].0, groups.name("detail")?.as_str()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let cache = PatternCache::with_config(serde_json::from_str::<Config>(SETTINGS)?)?;
    let load = |rules: &[(&str, &str)]| cache.set_with(rules.iter().map(|r| (r.1, ANY_CASE)));
    let mut rules = RULES.to_vec();
    let set = load(&rules).or_else(|error| {
        for bad in error.patterns.iter().rev() {
            eprintln!("the rule {:?} is left out: {}", rules.remove(bad.index).0, bad.error);
        }
        load(&rules)
    })?;
    let classify = |line| classify(&set, &rules, line);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| LINES.into_iter().cycle().take(30_000).filter_map(classify).count());
        }
    });
    for line in LINES {
        println!("{line}: {}", classify(line).as_deref().unwrap_or("no rule"));
    }
    println!("{}", cache.metrics_json());
    Ok(())
}
