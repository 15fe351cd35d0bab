//! Gives a home-made cache the same figures as the others, and prints them in both formats.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use cache_metrics::{Counter, Figure, Observe, RegisterError, Registry, Snapshot};

#[derive(Default)]
struct Squares {
    known: Mutex<HashMap<u32, u64>>,
    hits: Counter,
    misses: Counter,
}

impl Squares {
    fn get(&self, n: u32) -> u64 {
        let mut known = self.known.lock().unwrap();
        if known.contains_key(&n) { &self.hits } else { &self.misses }.increment();
        *known.entry(n).or_insert_with(|| u64::from(n).pow(2))
    }
}

impl Observe for Squares {
    fn snapshot(&self) -> Snapshot {
        let known = self.known.lock().unwrap();
        Snapshot::new(self.hits.get(), self.misses.get())
            .with_entries(known.len() as u64)
            .with_figure(Figure::gauge("slots", "Room in the table.", known.capacity() as f64))
    }
}

fn main() -> Result<(), RegisterError> {
    let squares = Arc::new(Squares::default());
    let registry = Registry::new();
    registry.register("squares", &squares)?;

    let sum: u64 = (0..100).map(|n| squares.get(n % 10)).sum();
    println!("sum: {sum}\n\n{}\n\n{}", registry.to_json(), registry.to_prometheus());
    Ok(())
}
