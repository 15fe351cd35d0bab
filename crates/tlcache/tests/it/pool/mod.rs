//! `Pool`.

mod basics;
#[cfg(unix)]
mod fork;
mod growth;
mod model;
mod owned;
mod real_data;
mod settings;
mod threads;
mod timeout;
mod user_code;

use test_support::{DropLedger, Tracked};
use tlcache::{Builder, Pool, Pooled, Stats};

/// A pool of objects whose drops the ledger follows.
fn tracked() -> (Builder<Tracked>, DropLedger) {
    let ledger = DropLedger::new();
    let issuer = ledger.clone();
    (Pool::builder(move || issuer.track()), ledger)
}

fn take<T: Send>(pool: &Pool<T>, count: usize) -> Vec<Pooled<'_, T>> {
    (0..count).map(|_| pool.get()).collect()
}

/// Local hits, shared hits, created and discarded.
fn counts(stats: Stats) -> [u64; 4] {
    [stats.local_hits, stats.shared_hits, stats.created, stats.discarded]
}

/// Runs `work` on a new thread and waits for its thread-locals' destructors, as a scope does not.
fn on_a_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    test_support::watchdog(|| std::thread::scope(|scope| scope.spawn(work).join().unwrap()))
}
