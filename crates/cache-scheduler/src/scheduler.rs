//! The threads, and who wakes whom.
//!
//! The *timekeeper* sleeps until a deadline or its bell, and so is there to notice a task that blocks.
//! It runs a task itself only if the system refuses it a worker.
//!
//! *Workers* run what is due. At most one of them, the *spare*, waits for more, and the rest end. The
//! timekeeper adds a worker when something is due, there is no spare, and no run has started for
//! `PATIENCE`: a long queue of short tasks needs only one.
//!
//! Everything but a prepared task's wake (see `flag`) happens under one lock, and whoever changes
//! the state calls `alert` before letting go of it. No closure is run or dropped under the lock.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use crate::agenda::{Agenda, Work};
use crate::flag::{Flag, Flags};
use crate::queue::{TaskId, Time};
use crate::system::{
    Bell, Clock, Condvar, LINGER, Mutex, MutexGuard, PATIENCE, RUNNING, Serve, spawn,
};

#[derive(Default)]
pub(crate) struct Scheduler {
    state: Mutex<State>,
    clock: Clock,
    /// The spare waits here.
    work_due: Condvar,
    /// Callers wait here for the timekeeper to start, or for a cancelled run to end.
    progress: Condvar,
}

#[derive(Default)]
struct State {
    agenda: Agenda,
    flags: Flags,
    timekeeper: Timekeeper,
    workers: usize,
    /// Whether a worker is starting, or is waiting for work.
    spare: bool,
    /// When a run last started, or a worker was last refused.
    last_start: Time,
    /// When a run last finished or a task was last cancelled.
    last_use: Time,
}

#[derive(Default)]
enum Timekeeper {
    #[default]
    Absent,
    Starting,
    /// It looks at the state again by `alarm`, or else only when the bell rings.
    Present {
        bell: Bell,
        alarm: Option<Time>,
    },
}

type Locked<'a> = MutexGuard<'a, State>;

impl State {
    fn is_due(&self, now: Time) -> bool {
        self.agenda.next_deadline().is_some_and(|deadline| deadline <= now)
    }

    /// When the timekeeper next has something to do, if nothing changes.
    fn next_duty(&self, now: Time) -> Option<Time> {
        match self.agenda.next_deadline() {
            None if self.agenda.needs_threads() => None,
            None => Some(self.last_use + LINGER),
            Some(deadline) if deadline > now => Some(deadline),
            Some(_) if self.spare => None,
            Some(_) if self.workers == 0 => Some(now),
            Some(_) => Some(self.last_start + PATIENCE),
        }
    }
}

/// What tasks call.
impl Scheduler {
    pub(crate) fn add(&self, work: Work) -> (TaskId, Flag) {
        let mut state = self.lock();
        let id = state.agenda.add(work);
        (id, state.flags.issue(id))
    }

    /// The bell of a timekeeper that stays until the task is cancelled. `None` if it already is.
    pub(crate) fn prepare(self: &Arc<Self>, id: TaskId) -> io::Result<Option<Bell>> {
        let mut state = self.lock();
        while !state.agenda.is_cancelled(id) {
            self.start_timekeeper(&mut state)?;
            state.agenda.prepare(id);
            if let Timekeeper::Present { bell, .. } = &state.timekeeper {
                return Ok(Some(bell.clone()));
            }
            state = wait(&self.progress, state);
        }
        Ok(None)
    }

    /// If there is no timekeeper to be had, the request stays queued and the next one tries again.
    pub(crate) fn request(self: &Arc<Self>, id: TaskId, delay: Duration) -> io::Result<()> {
        let mut state = self.lock();
        let now = self.clock.now();
        state.agenda.request(id, now.saturating_add(delay));
        if state.agenda.needs_threads() {
            self.start_timekeeper(&mut state)?;
        }
        self.alert(&mut state, now);
        Ok(())
    }

    pub(crate) fn cancel(&self, id: TaskId) {
        let mut state = self.lock();
        let work = state.agenda.cancel(id);
        self.note_use(&mut state);
        while state.agenda.is_ending(id) && RUNNING.with(Cell::get) != Some(id) {
            state = wait(&self.progress, state);
        }
        drop(state);
        drop(work);
    }

    pub(crate) fn remove(&self, id: TaskId) {
        let mut state = self.lock();
        let work = state.agenda.remove(id);
        self.note_use(&mut state);
        drop(state);
        drop(work);
    }

    fn lock(&self) -> Locked<'_> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start_timekeeper(self: &Arc<Self>, state: &mut State) -> io::Result<()> {
        if matches!(state.timekeeper, Timekeeper::Absent) {
            spawn(self)?;
            state.timekeeper = Timekeeper::Starting;
        }
        Ok(())
    }

    fn note_use(&self, state: &mut State) {
        state.last_use = self.clock.now();
        self.alert(state, state.last_use);
    }

    /// Wakes the threads that would otherwise sleep through their next duty.
    fn alert(&self, state: &mut State, now: Time) {
        if state.spare && state.is_due(now) {
            self.work_due.notify_one();
        }
        if let Some(duty) = state.next_duty(now)
            && let Timekeeper::Present { bell, alarm } = &mut state.timekeeper
            && alarm.is_none_or(|alarm| duty < alarm)
        {
            *alarm = Some(duty);
            bell.ring();
        }
    }
}

impl Serve for Scheduler {
    fn serve(self: Arc<Self>) {
        let state = self.lock();
        match state.timekeeper {
            Timekeeper::Starting => self.keep_time(state),
            _ => self.work(state),
        }
    }
}

/// What the threads run.
impl Scheduler {
    fn keep_time<'a>(self: &'a Arc<Self>, mut state: Locked<'a>) {
        let bell = Bell::for_this_thread();
        state.timekeeper = Timekeeper::Present { bell: bell.clone(), alarm: None };
        self.progress.notify_all();
        loop {
            let now = self.clock.now();
            let State { agenda, flags, .. } = &mut *state;
            flags.collect(|id| agenda.request(id, now));

            let duty = state.next_duty(now);
            if duty.is_none_or(|duty| duty > now) {
                state.timekeeper = Timekeeper::Present { bell: bell.clone(), alarm: duty };
                let wakes_spare = state.spare && state.is_due(now);
                drop(state);
                if wakes_spare {
                    self.work_due.notify_one();
                }
                bell.wait(duty.map(|duty| duty - now));
                state = self.lock();
            } else if state.agenda.needs_threads() {
                state = self.add_worker(state, now);
            } else {
                state.timekeeper = Timekeeper::Absent;
                self.work_due.notify_one();
                return;
            }
        }
    }

    fn add_worker<'a>(self: &'a Arc<Self>, mut state: Locked<'a>, now: Time) -> Locked<'a> {
        state.last_start = now;
        if spawn(self).is_ok() {
            state.workers += 1;
            state.spare = true;
        } else if state.workers == 0
            && let Some((id, work)) = state.agenda.start(now)
        {
            // Nobody else can. The risk that it blocks is better than running nothing.
            return self.run(state, id, work);
        }
        state
    }

    fn work<'a>(&'a self, mut state: Locked<'a>) {
        state.spare = false;
        loop {
            let now = self.clock.now();
            if let Some((id, work)) = state.agenda.start(now) {
                state.last_start = now;
                self.alert(&mut state, now);
                state = self.run(state, id, work);
            } else if state.spare || matches!(state.timekeeper, Timekeeper::Absent) {
                state.workers -= 1;
                return self.alert(&mut state, now);
            } else {
                state.spare = true;
                self.alert(&mut state, now);
                state = wait(&self.work_due, state);
                state.spare = false;
            }
        }
    }

    fn run<'a>(&'a self, state: Locked<'a>, id: TaskId, mut work: Work) -> Locked<'a> {
        state.flags.lower(id);
        drop(state);
        RUNNING.with(|own| own.set(Some(id)));
        let delay = contain_panic(&mut work).flatten();

        let mut state = self.lock();
        let now = self.clock.now();
        state.last_use = now;
        if let Some(work) = state.agenda.finish(id, work, delay.map(|d| now.saturating_add(d))) {
            drop(state);
            contain_panic(|| drop(work));
            state = self.lock();
            state.agenda.end(id);
            self.progress.notify_all();
        }
        RUNNING.with(|own| own.set(None));
        state
    }
}

fn wait<'a>(condvar: &Condvar, state: Locked<'a>) -> Locked<'a> {
    condvar.wait(state).unwrap_or_else(PoisonError::into_inner)
}

fn contain_panic<R>(f: impl FnOnce() -> R) -> Option<R> {
    let payload = match catch_unwind(AssertUnwindSafe(f)) {
        Ok(result) => return Some(result),
        Err(payload) => payload,
    };
    // The payload's destructor is user code too.
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    None
}
