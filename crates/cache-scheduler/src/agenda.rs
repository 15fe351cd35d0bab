//! Every task's closure and state. Plain single-threaded code, which neither runs nor drops a
//! closure: it hands them out, for the caller to use outside the lock.

use std::time::Duration;

use crate::queue::{Queue, TaskId, Time};

pub(crate) type Work = Box<dyn FnMut() -> Option<Duration> + Send>;

enum Stage {
    /// Asleep, or in the queue.
    Waiting(Work),
    /// A thread has the closure. It is queued again only when that thread gives it back.
    Running {
        again: Option<Time>,
    },
    /// Cancelled while running. That thread has yet to drop the closure.
    Ending,
    Ended,
}

struct Entry {
    stage: Stage,
    prepared: bool,
    /// Whether the `Task` still exists.
    owned: bool,
}

#[derive(Default)]
pub(crate) struct Agenda {
    entries: Vec<Entry>,
    free: Vec<TaskId>,
    queue: Queue,
    prepared: usize,
    running: usize,
}

impl Agenda {
    /// The only method that allocates.
    pub(crate) fn add(&mut self, work: Work) -> TaskId {
        let entry = Entry { stage: Stage::Waiting(work), prepared: false, owned: true };
        if let Some(id) = self.free.pop() {
            self.entries[id] = entry;
            return id;
        }
        self.entries.push(entry);
        self.free.reserve(self.entries.len());
        self.queue.reserve(self.entries.len());
        self.entries.len() - 1
    }

    /// Whether any task is prepared, pending or running.
    pub(crate) fn needs_threads(&self) -> bool {
        self.prepared > 0 || self.running > 0 || self.queue.first().is_some()
    }

    pub(crate) fn next_deadline(&self) -> Option<Time> {
        self.queue.first().map(|(deadline, _)| deadline)
    }

    pub(crate) fn is_cancelled(&self, id: TaskId) -> bool {
        matches!(self.entries[id].stage, Stage::Ending | Stage::Ended)
    }

    pub(crate) fn is_ending(&self, id: TaskId) -> bool {
        matches!(self.entries[id].stage, Stage::Ending)
    }

    /// For a task that is not cancelled.
    pub(crate) fn prepare(&mut self, id: TaskId) {
        self.prepared += usize::from(!std::mem::replace(&mut self.entries[id].prepared, true));
    }

    pub(crate) fn request(&mut self, id: TaskId, deadline: Time) {
        match &mut self.entries[id].stage {
            Stage::Waiting(_) => self.queue.advance(id, deadline),
            Stage::Running { again } => *again = Some(again.map_or(deadline, |t| t.min(deadline))),
            Stage::Ending | Stage::Ended => {}
        }
    }

    /// Takes the closure of the task that has been due for longest.
    pub(crate) fn start(&mut self, now: Time) -> Option<(TaskId, Work)> {
        let (_, id) = self.queue.first().filter(|&(deadline, _)| deadline <= now)?;
        self.queue.remove(id);
        self.running += 1;
        match std::mem::replace(&mut self.entries[id].stage, Stage::Running { again: None }) {
            Stage::Waiting(work) => Some((id, work)),
            _ => unreachable!("only a waiting task is queued"),
        }
    }

    /// Takes the closure back after a run. If the task was cancelled meanwhile it is returned, and
    /// the caller drops it and calls [`end`](Self::end).
    pub(crate) fn finish(&mut self, id: TaskId, work: Work, next: Option<Time>) -> Option<Work> {
        let Stage::Running { again } = self.entries[id].stage else {
            return Some(work);
        };
        self.entries[id].stage = Stage::Waiting(work);
        self.running -= 1;
        if let Some(deadline) = again.into_iter().chain(next).min() {
            self.queue.advance(id, deadline);
        }
        None
    }

    pub(crate) fn end(&mut self, id: TaskId) {
        self.entries[id].stage = Stage::Ended;
        self.running -= 1;
        self.recycle(id);
    }

    /// Returns the closure, unless it is running or gone.
    pub(crate) fn cancel(&mut self, id: TaskId) -> Option<Work> {
        self.queue.remove(id);
        let entry = &mut self.entries[id];
        self.prepared -= usize::from(std::mem::take(&mut entry.prepared));
        match std::mem::replace(&mut entry.stage, Stage::Ended) {
            Stage::Waiting(work) => return Some(work),
            Stage::Running { .. } | Stage::Ending => entry.stage = Stage::Ending,
            Stage::Ended => {}
        }
        None
    }

    /// Cancels a task whose `Task` is being dropped.
    pub(crate) fn remove(&mut self, id: TaskId) -> Option<Work> {
        let work = self.cancel(id);
        self.entries[id].owned = false;
        self.recycle(id);
        work
    }

    fn recycle(&mut self, id: TaskId) {
        if let Entry { stage: Stage::Ended, owned: false, .. } = self.entries[id] {
            self.free.push(id);
        }
    }
}
