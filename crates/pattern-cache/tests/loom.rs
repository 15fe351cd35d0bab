//! Models of compiling once, and of an eviction that races a request or a handle.

#![cfg(loom)]

mod loom_models {
    use std::sync::Arc;

    use loom::thread;
    use pattern_cache::{Config, PatternCache, Scope};

    fn model(test: impl Fn(&Arc<PatternCache>) + Send + Sync + 'static) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(2);
        model.max_branches = 20_000;
        let test = Arc::new(test);
        model.check(move || {
            let test = Arc::clone(&test);
            // The engine needs more stack than loom gives its first thread.
            let run = move || {
                let mut config = Config::default();
                (config.auto_start_eviction_thread, config.result_cache_enabled) = (false, false);
                test(&Arc::new(PatternCache::with_config(config).unwrap()));
            };
            spawn(run).join().unwrap();
        });
    }

    fn spawn<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
        thread::Builder::new().stack_size(1 << 16).spawn(f).unwrap()
    }

    fn on_other_thread<T: Send + 'static>(
        cache: &Arc<PatternCache>,
        f: impl FnOnce(&PatternCache) -> T + Send + 'static,
    ) -> thread::JoinHandle<T> {
        let cache = Arc::clone(cache);
        spawn(move || f(&cache))
    }

    /// Patterns stored, whether any bytes are charged, and patterns deferred.
    fn contents(cache: &PatternCache) -> (usize, bool, u64) {
        let metrics = cache.metrics();
        let is_charged = metrics.pattern_cache.capacity.actual_bytes > 0;
        (cache.len(), is_charged, metrics.deferred_cache.capacity.entry_count)
    }

    #[test]
    fn racing_threads_compile_once() {
        model(|cache| {
            let other = on_other_thread(cache, |cache| cache.get_or_compile("a").is_ok());
            assert!(cache.get_or_compile("a").is_ok() && other.join().unwrap());
            let metrics = cache.metrics().pattern_cache;
            assert_eq!((metrics.misses, metrics.hits, cache.len()), (1, 1, 1));
        });
    }

    #[test]
    fn no_replica_survives_the_eviction_that_it_races() {
        model(|cache| {
            let evictor = on_other_thread(cache, |cache| cache.force_clear(Scope::Patterns));
            drop(cache.get_or_compile("a"));
            evictor.join().unwrap();
            let left = contents(cache);
            assert!(left == (0, false, 0) || left == (1, true, 0), "{left:?}");
        });
    }

    #[test]
    fn a_handle_dropped_during_its_eviction_is_not_left_deferred() {
        model(|cache| {
            let held = cache.get_or_compile("a").unwrap();
            let evictor = on_other_thread(cache, |cache| cache.force_clear(Scope::Patterns));
            drop(held);
            evictor.join().unwrap();
            assert_eq!(contents(cache), (0, false, 0));
        });
    }

    #[test]
    fn a_held_pattern_asked_for_during_its_eviction_is_not_compiled_again() {
        model(|cache| {
            let held = cache.get_or_compile("a").unwrap();
            let evictor = on_other_thread(cache, |cache| cache.force_clear(Scope::Patterns));
            assert_eq!(cache.is_match("a", "a"), Ok(true));
            evictor.join().unwrap();
            let left = contents(cache);
            assert!(left == (0, false, 1) || left == (1, true, 0), "{left:?}");
            assert_eq!(cache.metrics().pattern_cache.misses, 1);
            drop(held);
            assert_eq!(contents(cache).2, 0);
        });
    }
}
