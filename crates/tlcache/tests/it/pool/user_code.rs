//! Factories, hooks and destructors that panic or use their own pool.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock, Weak};

use test_support::{DropLedger, Tracked, watchdog};
use tlcache::{Builder, Pool};

use super::{on_a_thread, take, tracked};

fn panics(work: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// Runs `action` when dropped.
struct Noisy {
    _tracked: Tracked,
    action: Arc<dyn Fn() + Send + Sync>,
}

impl Drop for Noisy {
    fn drop(&mut self) {
        (self.action)();
    }
}

fn noisy(ledger: &DropLedger, action: impl Fn() + Send + Sync + 'static) -> Builder<Noisy> {
    let (ledger, action) = (ledger.clone(), Arc::new(action));
    Pool::builder(move || Noisy { _tracked: ledger.track(), action: action.clone() })
}

#[test]
fn a_panicking_factory_leaves_the_pool_usable() {
    let ledger = DropLedger::new();
    let issuer = ledger.clone();
    let factory = move || Some(issuer.track()).filter(|o| o.id() % 4 != 0).expect("factory");
    let pool = Pool::new(factory.clone());
    assert!(panics(|| drop(pool.get())));
    assert_eq!((pool.get().id(), pool.stats().created), (1, 1));
    assert!(panics(|| drop(Pool::builder(factory).prefill(9).build())));
    drop(pool);
    ledger.assert_all_dropped_once();
}

#[test]
fn an_object_whose_hook_panics_is_dropped_and_never_served() {
    for in_reset in [false, true] {
        let (builder, ledger) = tracked();
        let hook = |object: &Tracked| assert!(object.id() >= 3, "hook");
        let builder = match in_reset {
            true => builder.reset(move |object| hook(object)),
            false => builder.keep(move |object| (hook(object), true).1),
        };
        let pool = builder.build().unwrap();
        // The second and third panics happen while the first is unwinding.
        assert!(panics(|| drop(take(&pool, 4))));
        assert_eq!((ledger.live(), pool.stats().discarded, pool.get().id()), (1, 3, 3));
        drop(pool);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn panicking_destructors_leak_nothing_on_overflow_trim_thread_exit_or_drop() {
    let ledger = DropLedger::new();
    let builder = noisy(&ledger, || panic!("destructor"));
    let pool = builder.local_capacity(4).max_idle(4).build().unwrap();

    assert!(panics(|| drop(take(&pool, 11))));
    assert_eq!((ledger.live(), pool.len()), (8, 8));

    assert!(panics(|| _ = pool.trim()));
    assert_eq!((ledger.live(), pool.len()), (0, 0));

    on_a_thread(|| drop(take(&pool, 8)));
    assert_eq!((ledger.live(), pool.stats().discarded), (4, 15));

    drop(take(&pool, 7));
    assert!(panics(|| drop(pool)));
    ledger.assert_all_dropped_once();
}

/// Uses the pool in every way, from user code that the pool called. It goes one level deep.
fn reenter(pool: &OnceLock<Weak<Pool<Noisy>>>) {
    thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
    if let Some(pool) = pool.get().and_then(Weak::upgrade)
        && !INSIDE.replace(true)
    {
        drop(take(&pool, 5));
        pool.trim();
        drop(pool.get_owned());
        assert!(pool.stats().created >= 5);
        INSIDE.set(false);
    }
}

#[test]
fn the_factory_the_hooks_and_destructors_may_use_their_own_pool() {
    for place in ["factory", "keep", "reset", "drop"] {
        let (ledger, link) = (DropLedger::new(), Arc::new(OnceLock::new()));
        let at = |here: &str| {
            let (link, active) = (Arc::clone(&link), here == place);
            move || {
                if active {
                    reenter(&link)
                }
            }
        };
        let (factory, keep, reset) = (at("factory"), at("keep"), at("reset"));
        let (issuer, action) = (ledger.clone(), Arc::new(at("drop")));
        let builder = Pool::builder(move || {
            factory();
            Noisy { _tracked: issuer.track(), action: action.clone() }
        });
        let builder = builder.keep(move |_| (keep(), true).1).reset(move |_| reset());
        let pool = Arc::new(builder.local_capacity(2).max_idle(1).build().unwrap());
        link.set(Arc::downgrade(&pool)).unwrap();

        watchdog(|| {
            drop(take(&pool, 6));
            pool.trim();
        });
        on_a_thread(|| drop(take(&pool, 3)));
        let stats = pool.stats();
        assert!(stats.created > 9, "{place} never used the pool");
        assert_eq!((stats.created - stats.discarded) as usize, ledger.live());
        assert_eq!(pool.len(), ledger.live());
        drop(pool);
        ledger.assert_all_dropped_once();
    }
}

#[test]
fn a_destructor_at_thread_exit_may_drop_the_pool_itself() {
    let ledger = DropLedger::new();
    let owner = Arc::new(std::sync::Mutex::new(None::<Arc<Pool<Noisy>>>));
    let link = Arc::clone(&owner);
    let builder = noisy(&ledger, move || {
        let pool = link.lock().unwrap().take();
        drop(pool);
    });
    let pool = Arc::new(builder.local_capacity(4).max_idle(1).build().unwrap());
    on_a_thread(|| {
        drop(take(&pool, 4));
        *owner.lock().unwrap() = Some(pool);
    });
    assert!(owner.lock().unwrap().is_none());
    ledger.assert_all_dropped_once();
}
