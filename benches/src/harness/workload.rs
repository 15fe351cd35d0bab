//! What is measured, and on whom.

use std::fmt;

use anyhow::Result;

use super::Sample;

/// One piece of work that every subject does. Its name, threads and capacity identify it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Workload {
    pub(crate) name: String,
    pub(crate) threads: Option<usize>,
    pub(crate) capacity: Option<usize>,
    pub(crate) rounds: Option<usize>,
    pub(crate) isolated: bool,
}

impl Workload {
    /// A workload with the default rounds: one to warm up, then 5, or 9 with `--full`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), threads: None, capacity: None, rounds: None, isolated: false }
    }

    /// Its thread count. Workloads of one name share a chart of throughput by threads.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Its capacity. Workloads of one name share a chart of hit ratio by capacity.
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.capacity = Some(capacity);
        self
    }

    /// Exactly this many rounds, with none to warm up. Many short rounds resist noise best; one
    /// suits a figure that is not a time.
    pub fn rounds(mut self, rounds: usize) -> Self {
        self.rounds = Some(rounds.max(1));
        self
    }

    /// Runs each round of each subject in a new process, as resident memory needs. The child runs
    /// the suite again and skips every other workload, so keep set-up inside `compare`'s closure.
    pub fn isolated(mut self) -> Self {
        self.isolated = true;
        self
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        if let Some(capacity) = self.capacity {
            write!(f, ", capacity {capacity}")?;
        }
        match self.threads {
            Some(1) => f.write_str(", 1 thread"),
            Some(threads) => write!(f, ", {threads} threads"),
            None => Ok(()),
        }
    }
}

/// A subject's part in a comparison, with its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Ours,
    Variant(String),
    Peer(String),
    Floor(String),
}

/// One contender. Its closure runs one round, and fails if an answer is wrong.
pub struct Subject<'a> {
    pub(crate) role: Role,
    pub(crate) round: Box<dyn FnMut() -> Result<Sample> + 'a>,
}

impl<'a> Subject<'a> {
    /// Our crate in its default configuration.
    pub fn ours(round: impl FnMut() -> Result<Sample> + 'a) -> Self {
        Self::new(Role::Ours, round)
    }

    /// Our crate in another configuration, such as `"cache off"`.
    pub fn variant(name: &str, round: impl FnMut() -> Result<Sample> + 'a) -> Self {
        Self::new(Role::Variant(name.into()), round)
    }

    /// What a user would otherwise use.
    pub fn peer(name: &str, round: impl FnMut() -> Result<Sample> + 'a) -> Self {
        Self::new(Role::Peer(name.into()), round)
    }

    /// The least that the work could cost. Ratios are against the first floor given.
    pub fn floor(name: &str, round: impl FnMut() -> Result<Sample> + 'a) -> Self {
        Self::new(Role::Floor(name.into()), round)
    }

    fn new(role: Role, round: impl FnMut() -> Result<Sample> + 'a) -> Self {
        let round = Box::new(round);
        Self { role, round }
    }
}

impl fmt::Debug for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subject").field(&self.role).finish()
    }
}
