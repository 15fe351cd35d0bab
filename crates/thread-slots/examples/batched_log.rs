//! Threads batch their log lines without a lock, and no line is left behind.

use std::sync::{Arc, Mutex};

use thread_slots::ThreadSlots;

fn main() {
    let written = Arc::new(Mutex::new(Vec::new()));
    let on_exit = Arc::clone(&written);
    let batches: ThreadSlots<Vec<String>> = ThreadSlots::builder(Vec::new)
        .on_exit(move |batch, _| on_exit.lock().unwrap().append(batch))
        .build();

    let log = |line: String| match batches.enter() {
        Some(mut batch) => batch.push(line),
        // The slot is being drained, or the thread is exiting.
        None => written.lock().unwrap().push(line),
    };

    log("starting".to_owned());
    std::thread::scope(|scope| {
        for worker in 0..3 {
            scope.spawn(move || log(format!("worker {worker} is done")));
        }
    });

    batches.visit(|batch, _| written.lock().unwrap().append(batch));
    for line in written.lock().unwrap().iter() {
        println!("{line}");
    }
}
