use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use cache_metrics::{Observe, RegisterError, Registry, Snapshot};
use test_support::watchdog;

use crate::fixed;

struct Calls<F>(F);

impl<F: Fn()> Observe for Calls<F> {
    fn snapshot(&self) -> Snapshot {
        self.0();
        Snapshot::default()
    }
}

fn names(registry: &Registry) -> Vec<String> {
    registry.snapshots().into_iter().map(|(name, _)| name).collect()
}

#[test]
fn a_duplicate_or_empty_name_is_refused_and_the_first_cache_stays() {
    let (registry, first) = (Registry::new(), fixed(Snapshot::new(1, 0)));
    let second = fixed(Snapshot::new(2, 0));
    registry.register("a", &first).unwrap();
    assert_eq!(registry.register("a", &second), Err(RegisterError::DuplicateName("a".into())));
    assert_eq!(registry.register("", &second), Err(RegisterError::EmptyName));
    assert_eq!(registry.snapshots(), [("a".into(), Snapshot::new(1, 0))]);
}

#[test]
fn a_dropped_or_unregistered_cache_leaves_and_frees_its_name() {
    let (registry, cache) = (Registry::new(), fixed(Snapshot::default()));
    registry.register("a", &cache).unwrap();
    assert_eq!(Arc::strong_count(&cache), 1);
    drop(cache);
    assert!(names(&registry).is_empty());

    let erased: Arc<dyn Observe + Send + Sync> = fixed(Snapshot::default());
    registry.register("a", &erased).unwrap();
    assert_eq!(names(&registry), ["a"]);
    assert!(registry.unregister("a") && !registry.unregister("a"));
    assert!(names(&registry).is_empty());
}

#[test]
fn threads_that_race_for_names_win_each_exactly_once() {
    let (registry, cache) = (Registry::new(), fixed(Snapshot::default()));
    let claim =
        || (0..200).filter(|n| registry.register(format!("{n:03}"), &cache).is_ok()).count();
    let won: usize = watchdog(|| {
        std::thread::scope(|s| [(); 4].map(|()| s.spawn(claim)).map(|t| t.join().unwrap()))
    })
    .iter()
    .sum();
    assert_eq!(won, 200);
    assert_eq!(names(&registry), (0..200).map(|n| format!("{n:03}")).collect::<Vec<_>>());
}

#[test]
fn a_snapshot_that_panics_or_uses_the_registry_leaves_it_usable() {
    let registry = Registry::new();
    let (inner, late) = (registry.clone(), fixed(Snapshot::default()));
    let unruly = Arc::new(Calls(move || inner.register("late", &late).unwrap()));
    registry.register("unruly", &unruly).unwrap();
    assert_eq!(watchdog(|| names(&registry)), ["unruly"]);
    assert!(catch_unwind(AssertUnwindSafe(|| names(&registry))).is_err());
    assert!(registry.unregister("unruly"));
    assert_eq!(names(&registry), ["late"]);
}
