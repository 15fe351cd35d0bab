//! Other threads that take turns with a test.

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

/// Waits until `holds`. It counts polls and not time, so a suspended process does not fail.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    for _ in 0..30_000 {
        if holds() {
            return;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    panic!("it never happened");
}

type Job = Box<dyn FnOnce() + Send>;

/// A thread that runs jobs on request, sleeps in between, and has exited once this is dropped.
#[derive(Debug)]
pub struct Worker(Option<(Sender<Job>, JoinHandle<()>)>);

impl Worker {
    /// Starts the thread.
    #[expect(clippy::new_without_default, reason = "a default should not start a thread")]
    pub fn new() -> Self {
        let (jobs, queue) = channel::<Job>();
        Self(Some((jobs, std::thread::spawn(|| queue.into_iter().for_each(|job| job())))))
    }

    /// Runs `job` on the thread, and waits for it.
    pub fn run<R: Send + 'static>(&self, job: impl FnOnce() -> R + Send + 'static) -> R {
        let (answer, result) = channel();
        let (jobs, _) = self.0.as_ref().unwrap();
        jobs.send(Box::new(move || answer.send(job()).unwrap())).unwrap();
        result.recv().unwrap()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let (jobs, thread) = self.0.take().unwrap();
        drop(jobs);
        thread.join().unwrap();
    }
}
