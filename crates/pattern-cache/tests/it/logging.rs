//! The logger is the only user code that the cache calls.

use std::sync::{Arc, Mutex, Once};
use std::thread;
use std::time::Duration;

use pattern_cache::PatternCache;
use test_support::watchdog;

use crate::common::*;

type Hook = Arc<dyn Fn() + Send + Sync>;

/// Runs a hook for each warning that contains the hook's text.
struct Logger(Mutex<Vec<(&'static str, Hook)>>);

static LOGGER: Logger = Logger(Mutex::new(Vec::new()));

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let (line, hooks) = (record.args().to_string(), self.0.lock().unwrap().clone());
        hooks.iter().filter(|(text, _)| line.contains(text)).for_each(|(_, hook)| hook());
    }

    fn flush(&self) {}
}

fn on_warning(text: &'static str, hook: impl Fn() + Send + Sync + 'static) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| log::set_logger(&LOGGER).unwrap());
    log::set_max_level(log::LevelFilter::Warn);
    LOGGER.0.lock().unwrap().push((text, Arc::new(hook)));
}

fn quick_to_report_leaks() -> Arc<PatternCache> {
    Arc::new(cache(|config| {
        (config.pattern_ttl, config.deferred_ttl) =
            (Duration::from_nanos(1), Duration::from_nanos(2));
        config.eviction_interval = Duration::from_millis(1);
    }))
}

#[test]
fn a_leak_is_logged_and_the_logger_may_call_back_into_the_cache() {
    watchdog(|| {
        let (cache, (done, is_done)) = (quick_to_report_leaks(), std::sync::mpsc::channel());
        let inner = Arc::clone(&cache);
        on_warning(r#"leak: pattern "reentrant""#, move || {
            inner.force_eviction_check();
            inner.clear();
            inner.stop_eviction_thread();
            done.send(inner.is_match("a", "a")).unwrap();
        });
        let held = hold(&cache, "reentrant");
        assert_eq!(is_done.recv().unwrap(), Ok(true));
        assert!(held.is_match("reentrant"));
    });
}

#[test]
fn a_logger_that_panics_does_not_end_eviction() {
    watchdog(|| {
        let cache = quick_to_report_leaks();
        on_warning("explosive", || panic!("the logger failed"));
        let _held = hold(&cache, "explosive");
        while cache.metrics().deferred_cache.evictions.forced == 0 {
            thread::yield_now();
        }
        cache.get_or_compile("later").unwrap();
        while cache.metrics().pattern_cache.evictions.ttl < 2 {
            thread::yield_now();
        }
    });
}

#[test]
fn a_refused_result_is_logged() {
    let (warned, warnings) = std::sync::mpsc::channel();
    on_warning("refused: the result came from another input", move || _ = warned.send(()));
    let cache = cache(|_| ());
    let pattern = cache.get_or_compile("a").unwrap();
    assert!(cache.put_match_result(&pattern, "b", &pattern.captures("a")).is_err());
    assert!(warnings.try_recv().is_ok());
}

#[test]
fn a_target_too_small_to_hold_anything_is_logged_with_its_unit() {
    let (warned, warnings) = std::sync::mpsc::channel();
    let text = "pattern_target_bytes is 64 bytes, which holds little or nothing: for 64 MiB";
    on_warning(text, move || _ = warned.send(()));
    cache(|config| config.pattern_target_bytes = 64).set_pattern_target_bytes(64).unwrap();
    assert_eq!(warnings.try_iter().count(), 2);
}

/// Takes a handle and then starts the thread, so that the pattern cannot expire first.
fn hold(cache: &PatternCache, pattern: &str) -> pattern_cache::Pattern {
    let held = cache.get_or_compile(pattern).unwrap();
    cache.start_eviction_thread().unwrap();
    held
}
