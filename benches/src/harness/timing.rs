//! Wall and CPU time of a piece of work.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use cpu_time::ProcessTime;

use super::{Metric, Sample};

struct Span {
    wall: [Instant; 2],
    cpu: [Duration; 2],
}

impl Span {
    fn of<T>(work: impl FnOnce() -> Result<T>) -> Result<Self> {
        let cpu = ProcessTime::now().as_duration();
        let start = Instant::now();
        let _dropped_untimed = work()?;
        Ok(Self { wall: [start, Instant::now()], cpu: [cpu, ProcessTime::now().as_duration()] })
    }

    fn join(self, other: Self) -> Self {
        Self {
            wall: [self.wall[0].min(other.wall[0]), self.wall[1].max(other.wall[1])],
            cpu: [self.cpu[0].min(other.cpu[0]), self.cpu[1].max(other.cpu[1])],
        }
    }

    fn sample(&self, threads: usize, ops_per_thread: usize) -> Sample {
        let wall = (self.wall[1] - self.wall[0]).as_nanos().max(1) as f64;
        let cpu = (self.cpu[1] - self.cpu[0]).as_nanos() as f64;
        let ops = (threads * ops_per_thread) as f64;
        Sample::of(Metric::TIME, wall / ops_per_thread as f64)
            .with(Metric::CPU, cpu / ops)
            .with(Metric::THROUGHPUT, ops * 1e3 / wall)
    }
}

/// Times `work`, which does `ops` operations on this thread and checks their answers.
pub fn time(ops: usize, work: impl FnOnce() -> Result<()>) -> Result<Sample> {
    Ok(Span::of(work)?.sample(1, ops))
}

/// Times `threads` new threads that start together, from the first start to the last finish.
///
/// Each calls `prepare` with its number, untimed (the place to warm per-thread state), and then
/// runs the work that it returns. What the work returns is dropped untimed.
pub fn time_threads<T, W: FnOnce() -> Result<T>>(
    threads: usize,
    ops_per_thread: usize,
    prepare: impl Fn(usize) -> W + Sync,
) -> Result<Sample> {
    /// Counts a thread as ready even if it panics, so that the others do not wait for ever.
    struct Ready<'a>(&'a AtomicUsize);
    impl Drop for Ready<'_> {
        fn drop(&mut self) {
            self.0.fetch_add(1, Ordering::Release);
        }
    }

    let ready = AtomicUsize::new(0);
    let run = |thread| {
        let work = {
            let _ready = Ready(&ready);
            prepare(thread)
        };
        // Not a `Barrier`: waking from one would stagger the starts.
        while ready.load(Ordering::Acquire) < threads {
            std::thread::yield_now();
        }
        Span::of(work)
    };
    let spans: Result<Vec<_>> = std::thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|t| scope.spawn(move || run(t))).collect();
        let joined = running.into_iter().map(|thread| thread.join());
        joined.map(|span| span.unwrap_or_else(|p| std::panic::resume_unwind(p))).collect()
    });
    let whole = spans?.into_iter().reduce(Span::join);
    Ok(whole.expect("at least one thread").sample(threads, ops_per_thread))
}
