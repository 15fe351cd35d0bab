//! Functions under `#[memoize]`. Each test declares its own, so no two share a cache.
#![cfg(all(not(loom), feature = "macros"))]

use std::future::poll_fn;
use std::panic::catch_unwind;
use std::path::{Path, PathBuf};
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dualcache_ff::{DualCacheFF, memoize};
use test_support::eventually;

/// Counts the runs of a body.
struct Runs(AtomicUsize);

impl Runs {
    const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Returns this run's number, from 1.
    fn next(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

async fn until(is_open: &AtomicBool) {
    poll_fn(|_| if is_open.load(SeqCst) { Poll::Ready(()) } else { Poll::Pending }).await;
}

#[test]
fn calls_share_a_result_exactly_when_every_argument_is_equal() {
    static RUNS: Runs = Runs::new();
    #[memoize(capacity = 100_000)]
    fn show(a: &str, b: &str, c: Option<&str>, d: &[u8], e: u8, f: String) -> String {
        RUNS.next();
        format!("{:?}", (a, b, c, d, e, f))
    }

    let mut rng = fastrand::Rng::with_seed(1);
    let mut distinct = std::collections::HashSet::new();
    for _ in 0..3000 {
        let [a, b, c, d, f] = [(); 5].map(|()| ["", "x", "xx"][rng.usize(..3)]);
        let c = rng.bool().then_some(c);
        let e = rng.u8(..2);
        let expected = format!("{:?}", (a, b, c, d.as_bytes(), e, f));
        assert_eq!(show(a, b, c, d.as_bytes(), e, f.to_owned()), expected);
        distinct.insert(expected);
    }
    assert_eq!(RUNS.count(), distinct.len());
}

#[test]
fn arguments_that_share_a_hash_are_told_apart() {
    #[derive(Clone, PartialEq, Eq)]
    struct Colliding(u8);
    impl std::hash::Hash for Colliding {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    #[memoize(capacity = 100)]
    fn digits(a: Colliding, b: &Colliding, c: Option<&Colliding>) -> [u8; 3] {
        [a.0, b.0, c.map_or(0, |c| c.0)]
    }

    for n in (0..8).chain(0..8) {
        let [a, b, c] = [n & 1, n & 2, n & 4];
        assert_eq!(digits(Colliding(a), &Colliding(b), Some(&Colliding(c))), [a, b, c]);
    }
    assert_eq!(digits_cache().len(), 8);
}

#[test]
fn a_hit_copies_no_argument() {
    static CLONES: Runs = Runs::new();
    #[derive(PartialEq, Eq, Hash)]
    struct Counted;
    impl Clone for Counted {
        fn clone(&self) -> Self {
            CLONES.next();
            Self
        }
    }
    #[memoize(capacity = 10)]
    fn len(_: Counted, _: &Counted, _: Option<&Counted>, text: &str, path: Option<&Path>) -> usize {
        text.len() + path.iter().count()
    }

    let call = || len(Counted, &Counted, Some(&Counted), "ab", Some(Path::new("/")));
    assert_eq!((call(), CLONES.count()), (3, 3));
    assert_eq!((call(), CLONES.count()), (3, 3));
}

#[test]
fn an_err_is_not_kept_whatever_its_type_is_called() {
    static RUNS: Runs = Runs::new();
    /// Neither `Clone` nor `Send`.
    #[derive(Debug, PartialEq)]
    struct Refusal(*const u8);
    type Reply = Result<usize, Refusal>;
    #[memoize(capacity = 10)]
    fn flaky() -> Reply {
        let run = RUNS.next();
        (run > 2).then_some(()).ok_or(Refusal(std::ptr::null()))?;
        Ok(run)
    }

    assert!(flaky().is_err() && flaky().is_err());
    assert_eq!((flaky(), flaky()), (Ok(3), Ok(3)));
    assert_eq!(flaky_cache().get(&()), Some(3));
}

#[test]
fn none_is_kept_and_so_is_a_type_that_is_only_called_result() {
    #[derive(Clone, Debug, PartialEq)]
    struct Result(u8);
    #[memoize(capacity = 10)]
    fn score(n: u8) -> Result {
        Result(n)
    }
    #[memoize(capacity = 10)]
    fn before(n: u8) -> Option<u8> {
        n.checked_sub(1)
    }

    assert_eq!((score(1), score_cache().get(&1)), (Result(1), Some(Result(1))));
    assert_eq!((before(0), before_cache().get(&0)), (None, Some(None)));
}

#[test]
fn a_recursive_function_runs_once_for_each_argument() {
    static RUNS: Runs = Runs::new();
    #[memoize(capacity = 1000)]
    fn fibonacci(n: u32) -> u128 {
        RUNS.next();
        if n < 2 {
            return n.into();
        }
        fibonacci(n - 1) + fibonacci(n - 2)
    }

    assert_eq!(fibonacci(100), 354_224_848_179_261_915_075);
    assert_eq!(RUNS.count(), 101);
}

#[test]
fn racing_threads_share_one_run() {
    const THREADS: usize = 4;
    static CALLS: Runs = Runs::new();
    static RUNS: Runs = Runs::new();
    #[memoize(capacity = 10)]
    fn slow(_name: &str) -> usize {
        eventually(|| CALLS.count() == THREADS);
        RUNS.next()
    }

    std::thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                CALLS.next();
                assert_eq!(slow("a"), 1);
            });
        }
    });
    assert_eq!(RUNS.count(), 1);
}

#[test]
fn racing_tasks_share_one_run_and_take_over_from_one_that_is_cancelled() {
    static RUNS: Runs = Runs::new();
    static IS_OPEN: AtomicBool = AtomicBool::new(false);
    #[memoize(capacity = 10)]
    async fn fetch(host: &str, port: u16) -> std::io::Result<String> {
        let run = RUNS.next();
        until(&IS_OPEN).await;
        Ok(format!("{host}:{port} {run}"))
    }

    let [mut first, mut second, mut third] = [(); 3].map(|()| Box::pin(fetch("a", 1)));
    assert!(
        [&mut first, &mut second, &mut third].into_iter().all(|f| poll(f.as_mut()).is_pending())
    );
    assert_eq!(RUNS.count(), 1);

    drop(first);
    assert!(poll(second.as_mut()).is_pending() && poll(third.as_mut()).is_pending());
    IS_OPEN.store(true, SeqCst);
    for mut call in [second, third, Box::pin(fetch("a", 1))] {
        assert_eq!(poll(call.as_mut()).map(Result::unwrap), Poll::Ready("a:1 2".to_owned()));
    }
}

#[test]
fn an_async_function_may_recurse_fail_and_be_sent() {
    #[memoize(capacity = 100)]
    async fn steps(unit: &str, n: u32) -> Result<u32, String> {
        match n {
            0 => Err(format!("no {unit}")),
            1 | 2 => Ok(n),
            _ => Ok(Box::pin(steps(unit, n - 1)).await? + Box::pin(steps(unit, n - 2)).await?),
        }
    }
    fn sent<F: Send>(future: F) -> F {
        future
    }

    assert_eq!(poll(pin!(sent(steps("stairs", 20)))), Poll::Ready(Ok(10_946)));
    assert_eq!(poll(pin!(steps("stairs", 0))), Poll::Ready(Err("no stairs".to_owned())));
    assert_eq!(steps_cache().len(), 20);
}

#[test]
fn an_invalidated_result_is_made_again_even_if_its_run_had_begun() {
    static RUNS: Runs = Runs::new();
    static IS_OPEN: AtomicBool = AtomicBool::new(false);
    #[memoize(capacity = 10)]
    async fn version(_name: &str) -> usize {
        let run = RUNS.next();
        until(&IS_OPEN).await;
        run
    }

    let mut begun = pin!(version("a"));
    assert!(poll(begun.as_mut()).is_pending());
    version_cache().invalidate("a");
    IS_OPEN.store(true, SeqCst);
    assert_eq!(poll(begun), Poll::Ready(1));
    assert_eq!(poll(pin!(version("a"))), Poll::Ready(2));
    assert_eq!(poll(pin!(version("a"))), Poll::Ready(2));
    assert!(version_cache().invalidate("a"));
    assert_eq!(poll(pin!(version("a"))), Poll::Ready(3));
}

#[test]
fn a_panic_leaves_the_function_usable() {
    static RUNS: Runs = Runs::new();
    #[memoize(capacity = 10)]
    fn fragile(n: u8) -> u8 {
        assert!(RUNS.next() > 1, "the first run panics");
        n
    }

    assert!(catch_unwind(|| fragile(7)).is_err());
    assert_eq!((fragile(7), fragile(7), RUNS.count()), (7, 7, 2));
}

#[test]
fn the_options_reach_the_cache() {
    const CAPACITY: usize = 25;
    mod elsewhere {
        pub(crate) use dualcache_ff as renamed;
    }
    #[memoize(ttl = "1h 30min 500ms", capacity = 2 * CAPACITY, crate = elsewhere::renamed)]
    fn timed(n: u8) -> u8 {
        n
    }
    #[memoize(capacity = 10)]
    fn lasting(n: u8) -> u8 {
        n
    }

    assert_eq!((timed(1), lasting(1)), (1, 1));
    assert_eq!(timed_cache().capacity(), 50);
    let left = timed_cache().time_left(&1).unwrap();
    assert!(Duration::from_secs(80 * 60) < left && left <= Duration::from_millis(5_400_500));
    assert_eq!(lasting_cache().time_left(&1), Some(Duration::MAX));

    timed_cache().insert_with_ttl(2, 99, Duration::ZERO);
    assert_eq!(timed(2), 2);
}

#[test]
fn a_signature_keeps_its_patterns_names_lifetimes_and_visibility() {
    mod library {
        /// Its arguments have the names that the expansion uses itself.
        #[dualcache_ff::memoize(capacity = 10)]
        #[allow(clippy::needless_lifetimes, clippy::mixed_attributes_style)]
        pub(crate) fn r#match<'a>(
            (low, high): (u8, u8),
            mut key: u8,
            &kept: &'a u8,
            outcome: &'static str,
            argument0: &super::Path,
        ) -> (u8, &'static str) {
            #![allow(unused_variables)]
            key += low + high;
            (key + kept, outcome)
        }
    }
    macro_rules! length_of {
        ($name:ident, $argument:ident: $ty:ty) => {
            #[memoize(capacity = 10)]
            fn $name($argument: $ty) -> usize {
                $argument.len()
            }
        };
    }
    length_of!(length, text: &str);

    type Key = ((u8, u8), u8, u8, &'static str, PathBuf);
    let cache: &DualCacheFF<Key, (u8, &str)> = library::match_cache();
    assert_eq!(library::r#match((1, 2), 3, &4, "x", Path::new("/")), (10, "x"));
    assert_eq!(cache.get(&((1, 2), 3, 4, "x", "/".into())), Some((10, "x")));
    assert_eq!((length("abc"), length_cache().get("abc")), (3, Some(3)));
}

#[test]
fn a_call_counts_as_one_hit_or_one_miss() {
    #[memoize(capacity = 10)]
    fn double(n: u32) -> u32 {
        2 * n
    }
    #[memoize(capacity = 10)]
    async fn triple(n: u32) -> u32 {
        3 * n
    }

    for n in [1, 2, 1] {
        assert_eq!(double(n), 2 * n);
        assert_eq!(poll(pin!(triple(n))), Poll::Ready(3 * n));
    }
    for stats in [double_cache().stats(), triple_cache().stats()] {
        assert_eq!((stats.hits, stats.misses), (1, 2));
    }
}
