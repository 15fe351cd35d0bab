//! A second thread that lasts from round to round.
//!
//! Every regex engine keeps its lazy DFAs by thread, and those of a rule list take far longer to
//! build than to use. So new threads for each round would spend the run warming up.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::{self, Scope};

use anyhow::{Context, Result, anyhow};

use crate::harness::{Metric, Sample, time};

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

pub(super) struct Partner<'a>(Sender<Job<'a>>);

impl<'a> Partner<'a> {
    /// The thread ends when this is dropped.
    pub(super) fn spawn<'scope>(scope: &'scope Scope<'scope, '_>) -> Self
    where
        'a: 'scope,
    {
        let (sender, jobs) = channel::<Job<'a>>();
        scope.spawn(move || jobs.into_iter().for_each(|job| job()));
        Self(sender)
    }

    /// Like `time_threads`, on this thread as number 0 and the partner as number 1.
    pub(super) fn time<W: FnOnce() -> Result<()>>(
        &self,
        ops_per_thread: usize,
        prepare: impl Fn(usize) -> W + Clone + Send + 'a,
    ) -> Result<Sample> {
        let ((report, reports), (start, started)) = (channel(), channel());
        let theirs = prepare.clone();
        let job = move || {
            let work = theirs(1);
            let _ = report.send(Ok(()));
            let _ = report.send(poll(&started).and_then(|()| work()));
        };
        self.0.send(Box::new(job)).map_err(|_| anyhow!("the other thread has ended"))?;
        let work = prepare(0);
        poll(&reports)??;
        let sample = time(ops_per_thread, || {
            start.send(())?;
            work()?;
            poll(&reports)?
        })?;
        let figure = |metric: &Metric| sample.get(metric).context("a timing has every figure");
        Ok(Sample::of(Metric::TIME, figure(&Metric::TIME)?)
            .with(Metric::CPU, figure(&Metric::CPU)? / 2.0)
            .with(Metric::THROUGHPUT, figure(&Metric::THROUGHPUT)? * 2.0))
    }
}

/// Receives without sleeping, since waking would stagger the threads.
fn poll<T>(channel: &Receiver<T>) -> Result<T> {
    loop {
        match channel.try_recv() {
            Err(TryRecvError::Empty) => thread::yield_now(),
            other => return other.context("the other thread has ended"),
        }
    }
}
