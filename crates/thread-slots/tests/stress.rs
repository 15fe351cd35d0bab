//! The handshake under load, with `membarrier`, without it, and while a sandbox takes it away.

#![cfg(not(loom))]

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use test_support::{DropLedger, watchdog};
use thread_slots::{ThreadSlots, barrier};

/// Owners add while a visitor drains and threads come and go. Two holders at once would lose a
/// count or repeat one. `midway` runs on the visitor, between two visits.
fn nothing_is_lost(mut midway: impl FnMut()) {
    const VISITS: usize = 10_000;
    let exited = Arc::new(AtomicU64::new(0));
    let hook = Arc::clone(&exited);
    let slots: ThreadSlots<Box<u64>> = ThreadSlots::builder(Box::default)
        .on_exit(move |n, _| _ = hook.fetch_add(**n, Relaxed))
        .build();
    let done = AtomicBool::new(false);
    let burst = || {
        let entered =
            (0..20_000).filter_map(|_| slots.enter_if_present().or_else(|| slots.enter()));
        entered.map(|mut n| **n = black_box(**n) + 1).count() as u64
    };
    let owner = || {
        let mut added = 0;
        while added == 0 || !done.load(Relaxed) {
            added += std::thread::scope(|scope| scope.spawn(burst).join().unwrap());
        }
        added
    };

    let mut drained = 0;
    let added: u64 = std::thread::scope(|scope| {
        let owners = [(); 2].map(|()| scope.spawn(owner));
        let mut fruitful = 0;
        for visit in 0.. {
            let before = drained;
            slots.visit(|n, _| drained += *std::mem::take(n));
            fruitful += usize::from(drained > before);
            if visit == VISITS / 2 {
                midway();
            } else if visit >= VISITS && fruitful >= 200 {
                break;
            }
        }
        done.store(true, Relaxed);
        owners.map(|owner| owner.join().unwrap()).iter().sum()
    });
    assert_eq!(drained + exited.load(Relaxed), added);
}

#[test]
fn owners_and_visitors_never_hold_a_slot_together() {
    barrier::register();
    watchdog(|| nothing_is_lost(|| ()));
}

#[test]
fn threads_and_instances_end_in_any_order() {
    let ledger = DropLedger::new();
    watchdog(|| {
        for _ in 0..500 {
            let issuer = ledger.clone();
            let slots: Arc<ThreadSlots<_>> = Arc::new(ThreadSlots::new(move || issuer.track()));
            let threads = [slots.clone(), slots.clone(), slots]
                .map(|slots| std::thread::spawn(move || drop(slots.enter())));
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        }
    });
    assert_eq!(ledger.issued(), 1500);
    ledger.assert_all_dropped_once();
}

/// The mode belongs to the process, so each of these runs in one of its own.
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod modes {
    use rustix::thread::{MembarrierCommand, membarrier};
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

    use super::*;

    fn in_own_process(switch: &str, test: impl FnOnce()) {
        test_support::in_own_process(&[("THREAD_SLOTS_MEMBARRIER", switch)], || watchdog(test));
    }

    /// Makes the call fail for this thread and those that it starts.
    fn refuse_membarrier() {
        fail_membarrier(libc::EPERM);
    }

    fn fail_membarrier(error: i32) {
        let filter = SeccompFilter::new(
            [(libc::SYS_membarrier, Vec::new())].into(),
            SeccompAction::Allow,
            SeccompAction::Errno(error as u32),
            std::env::consts::ARCH.try_into().unwrap(),
        );
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
    }

    fn kernel_accepts_the_barrier() -> bool {
        membarrier(MembarrierCommand::PrivateExpedited).is_ok()
    }

    #[test]
    fn the_handshake_holds_while_registration_happens() {
        in_own_process("on", || {
            nothing_is_lost(|| assert_eq!(barrier::register(), kernel_accepts_the_barrier()));
        });
    }

    #[test]
    fn the_quick_entry_works_only_while_the_barrier_does() {
        in_own_process("on", || {
            let registered = barrier::register();
            let slots: ThreadSlots<u8> = ThreadSlots::new(|| 0);
            let is_quick = || {
                drop(slots.enter().unwrap());
                slots.enter_if_present().is_some()
            };
            let visit = |before: fn()| {
                std::thread::scope(|scope| {
                    drop(scope.spawn(|| (before(), slots.visit(|_, _| ()))))
                });
            };
            assert_eq!(is_quick(), registered);
            visit(|| ());
            assert_eq!(slots.enter_if_present().is_some(), registered);
            visit(refuse_membarrier);
            assert!(!is_quick());
        });
    }

    #[test]
    fn a_kernel_that_was_short_of_memory_is_asked_again() {
        fn short_of_memory(f: impl FnOnce() + Send) {
            std::thread::scope(|scope| drop(scope.spawn(|| (fail_membarrier(libc::ENOMEM), f()))));
        }
        in_own_process("on", || {
            short_of_memory(|| assert!(!barrier::register()));
            let registered = barrier::register();
            let supported = membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok();
            assert_eq!(registered, supported);

            let slots: ThreadSlots<u8> = ThreadSlots::new(|| 0);
            drop(slots.enter());
            short_of_memory(|| (barrier::heavy(), slots.visit(|n, _| *n = 1)).0);
            assert_eq!(barrier::register(), supported);
            assert_eq!(slots.enter_if_present().map(|n| *n), supported.then_some(1));
        });
    }

    #[test]
    fn the_switch_keeps_the_process_from_registering() {
        in_own_process("off", || {
            nothing_is_lost(|| assert!(!barrier::register()));
            assert!(!kernel_accepts_the_barrier());
        });
    }

    #[test]
    fn a_refusal_from_the_start_leaves_both_sides_on_fences() {
        in_own_process("on", || {
            refuse_membarrier();
            nothing_is_lost(|| assert!(!barrier::register()));
        });
    }

    #[test]
    fn a_refusal_after_registration_returns_both_sides_to_fences() {
        in_own_process("on", || {
            barrier::register();
            nothing_is_lost(refuse_membarrier);
            barrier::heavy();
            assert!(!barrier::register());
        });
    }
}
