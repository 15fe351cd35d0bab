//! `fork` and `process::exit`.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Mutex};
use std::thread;

use test_support::{in_forked_child, in_own_process};
use thread_slots::{ThreadSlots, barrier};

use crate::on_thread;

fn alone(test: impl FnOnce()) {
    in_own_process(&[], || {
        // So that no thread is started for it, which a `fork` could catch inside the standard library.
        barrier::register();
        test();
    });
}

/// Forks while another thread is inside `hold`, which calls its argument from there.
fn fork_during(hold: impl FnOnce(&dyn Fn()) + Send, child: impl FnOnce()) {
    let step = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| hold(&|| _ = (step.wait(), step.wait())));
        step.wait();
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| in_forked_child(child)));
        step.wait();
        outcome.unwrap();
    });
}

fn use_a_new_instance() {
    let slots: ThreadSlots<u32> = ThreadSlots::new(|| 0);
    *slots.enter().unwrap() += 1;
    let mut sum = 0;
    let skipped = on_thread(|| {
        *slots.enter().unwrap() += 2;
        slots.visit(|n, _| sum += *n)
    });
    assert_eq!((skipped, sum), (0, 3));
}

#[test]
fn exit_inside_a_visit_ends_the_process() {
    static SINK: Mutex<()> = Mutex::new(());
    alone(|| {
        in_forked_child(|| {
            let build =
                || ThreadSlots::<u8>::builder(|| 0).on_exit(|_, _| drop(SINK.lock())).build();
            let (visited, other) = (build(), build());
            drop((visited.enter(), other.enter()));
            visited.visit(|_, _| {
                let _held = SINK.lock();
                std::process::exit(0);
            });
            unreachable!("the visit reaches this thread's slot");
        });
    });
}

#[test]
fn a_child_skips_the_slot_of_an_owner_that_it_lacks() {
    alone(|| {
        let slots: ThreadSlots<u8> = ThreadSlots::new(|| 0);
        *slots.enter().unwrap() = 7;
        fork_during(
            |wait| (slots.enter(), wait()).1,
            || {
                let mut seen = Vec::new();
                assert_eq!((slots.visit(|n, _| seen.push(*n)), seen), (1, vec![7]));
                assert_eq!(on_thread(|| slots.enter().map(|n| *n)), Some(0));
                use_a_new_instance();
            },
        );
    });
}

#[test]
fn a_child_exits_although_a_visitor_that_it_lacks_holds_its_slot_and_the_hooks_lock() {
    static SINK: Mutex<()> = Mutex::new(());
    alone(|| {
        let build = || ThreadSlots::<u8>::builder(|| 0).on_exit(|_, _| drop(SINK.lock())).build();
        let (visited, other) = (build(), build());
        drop((visited.enter(), other.enter()));
        fork_during(
            |wait| _ = visited.visit(|_, _| (SINK.lock(), wait()).1),
            || {
                assert!(visited.enter().is_none());
                assert_eq!(visited.visit(|_, _| unreachable!("the only slot is held")), 1);
                use_a_new_instance();
            },
        );
    });
}

/// The C library runs the destructors of the thread that calls `exit`.
#[cfg(target_env = "gnu")]
#[test]
fn the_child_of_the_only_user_still_runs_its_hooks() {
    use std::io::{Read, Write};

    alone(|| {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let slots = ThreadSlots::<u8>::builder(|| 0);
        let slots = slots.on_exit(move |n, _| (&writer).write_all(&[*n]).unwrap()).build();
        drop(slots.enter());
        in_forked_child(|| *slots.enter().unwrap() = 9);
        drop(slots);
        let mut flushed = Vec::new();
        reader.read_to_end(&mut flushed).unwrap();
        assert_eq!(flushed, [9]);
    });
}

#[test]
fn a_child_registers_although_its_parent_was_in_the_middle_of_it() {
    in_own_process(&[], || {
        let (started, registered) = (AtomicBool::new(false), Barrier::new(2));
        thread::scope(|scope| {
            // With a second thread, registration takes milliseconds.
            scope.spawn(|| (started.store(true, Relaxed), barrier::register(), registered.wait()));
            while !started.load(Relaxed) {
                thread::yield_now();
            }
            let child = || {
                let quick = barrier::register();
                use_a_new_instance();
                barrier::heavy();
                assert_eq!(barrier::register(), quick);
            };
            let outcome = std::panic::catch_unwind(|| (0..5).for_each(|_| in_forked_child(child)));
            registered.wait();
            outcome.unwrap();
        });
    });
}
