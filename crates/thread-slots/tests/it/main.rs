//! `ThreadSlots` through its public API.

#![cfg(not(loom))]

mod exit;
#[cfg(unix)]
mod fork;
mod model;
mod ownership;
mod visits;

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

/// Runs `f` on a new thread, and returns once that thread's locals have been destroyed.
fn on_thread<R: Send>(f: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(f).join().unwrap())
}

type Job = Box<dyn FnOnce() + Send>;

/// A thread that runs jobs on request, sleeps in between, and has exited once this is dropped.
struct Worker(Option<(Sender<Job>, JoinHandle<()>)>);

impl Worker {
    fn new() -> Self {
        let (jobs, queue) = channel::<Job>();
        Self(Some((jobs, std::thread::spawn(|| queue.into_iter().for_each(|job| job())))))
    }

    fn run<R: Send + 'static>(&self, job: impl FnOnce() -> R + Send + 'static) -> R {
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
