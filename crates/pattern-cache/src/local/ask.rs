//! The path of a request: the thread's replica, the result cache where it pays, and the search.

use std::sync::Arc;
use std::time::Instant;

use regex_automata::Input;
use regex_automata::meta::Cache;

use super::replica::Ready;
use super::{Lease, Loan};
use crate::engine::{Origin, Program, Request, Slots};
use crate::shared::Shared;
use crate::store::{Found, Outcome, nanos};
use crate::{Error, Options};

/// One of the two things that the one-call methods ask.
pub(crate) trait Question {
    /// Which of a replica's advisors decides.
    const ADVISOR: usize;
    type Finding;
    type Answer;

    fn search(program: &Program, scratch: &mut Cache, input: &[u8]) -> Self::Finding;
    fn to_outcome(finding: &Self::Finding) -> Outcome;
    fn from_outcome(outcome: &Outcome) -> Option<Self::Finding>;
    fn answer(finding: Self::Finding, lease: &Lease) -> Self::Answer;
}

pub(crate) struct IsMatch;

impl Question for IsMatch {
    const ADVISOR: usize = 0;
    type Finding = bool;
    type Answer = bool;

    #[inline(always)]
    fn search(program: &Program, scratch: &mut Cache, input: &[u8]) -> bool {
        program.is_match(scratch, input)
    }

    fn to_outcome(&matched: &bool) -> Outcome {
        if matched { Outcome::Matched } else { Outcome::Groups(Box::default()) }
    }

    #[inline]
    fn from_outcome(outcome: &Outcome) -> Option<bool> {
        Some(!matches!(outcome, Outcome::Groups(slots) if slots.is_empty()))
    }

    #[inline]
    fn answer(matched: bool, _: &Lease) -> bool {
        matched
    }
}

pub(crate) struct Captures;

impl Question for Captures {
    const ADVISOR: usize = 1;
    type Finding = Slots;
    type Answer = (Origin, Slots);

    #[inline(always)]
    fn search(program: &Program, scratch: &mut Cache, input: &[u8]) -> Slots {
        program.captures(scratch, &Input::new(input))
    }

    fn to_outcome(slots: &Slots) -> Outcome {
        Outcome::Groups(slots.as_slice().into())
    }

    #[inline]
    fn from_outcome(outcome: &Outcome) -> Option<Slots> {
        match outcome {
            Outcome::Groups(slots) => Some(Slots::from_slice(slots)),
            _ => None,
        }
    }

    #[inline]
    fn answer(slots: Slots, lease: &Lease) -> (Origin, Slots) {
        (lease.origin.clone(), slots)
    }
}

/// How far a request got inside the slot's guard.
enum Step<A> {
    Done(A),
    Search(Arc<Lease>, Search),
}

/// Why a search runs outside the guard.
#[derive(Clone, Copy, PartialEq)]
enum Search {
    /// It may be long, or needs new scratch.
    Plain,
    /// It is timed, and its result is stored if the pattern is slow.
    Timed,
    /// It repeats a cached search, to time it.
    Audit,
}

impl Shared {
    /// A lease on the pattern, for a handle.
    pub(crate) fn lease(self: &Arc<Self>, request: Request<'_>) -> Result<Arc<Lease>, Error> {
        if let Some(mut replicas) = self.threads.enter()
            && let hits = replicas.shared()
            && let Some(replica) = replicas.get(&request, self)
        {
            hits.increment();
            return replica.ready.as_ref().map(|r| Arc::clone(&r.lease)).map_err(Error::clone);
        }
        self.fetch(&request)
    }

    /// The hit path: a pattern that this thread has just used, and a search that simply runs.
    #[inline(always)]
    pub(crate) fn ask<Q: Question>(
        self: &Arc<Self>,
        request: Request<'_>,
        input: &[u8],
    ) -> Result<Q::Answer, Error> {
        if let Some(mut replicas) = self.threads.enter_if_present()
            && let hits = replicas.shared()
            && let Some(ready) = replicas.guess(&request, &self.patterns.clock)
            && ready.can_search(input.len())
            && ready.advisors[Q::ADVISOR].take_direct()
        {
            hits.increment();
            return Ok(search_inside::<Q>(ready, input));
        }
        self.ask_in_full::<Q>(request.text, request.options, input)
    }

    /// Takes the request in parts, so that the hit path need not put it in memory.
    #[inline(never)]
    fn ask_in_full<Q: Question>(
        self: &Arc<Self>,
        text: &str,
        options: &Options,
        input: &[u8],
    ) -> Result<Q::Answer, Error> {
        let request = Request { text, options };
        let step = if let Some(mut replicas) = self.threads.enter()
            && let hits = replicas.shared()
            && let Some(replica) = replicas.get(&request, self)
        {
            hits.increment();
            self.consult::<Q>(replica.ready.as_mut().map_err(|error| error.clone())?, input)
        } else {
            self.ask_anew::<Q>(&request, input)?
        };
        Ok(match step {
            Step::Done(answer) => answer,
            Step::Search(lease, why) => self.search_outside::<Q>(&lease, why, input),
        })
    }

    /// Whether the pattern matches, without the result cache.
    #[inline]
    pub(crate) fn test(
        self: &Arc<Self>,
        request: Request<'_>,
        hash: u64,
        input: &[u8],
    ) -> Result<bool, Error> {
        if let Some(mut replicas) = self.threads.enter()
            && let hits = replicas.shared()
            && let Some(replica) = replicas.get_hashed(&request, hash, &self.patterns.clock)
            && let Ok(ready) = &mut replica.ready
            && ready.can_search(input.len())
        {
            hits.increment();
            return Ok(search_inside::<IsMatch>(ready, input));
        }
        self.test_outside(request, input)
    }

    #[cold]
    fn test_outside(self: &Arc<Self>, request: Request<'_>, input: &[u8]) -> Result<bool, Error> {
        let lease = self.lease(request)?;
        Ok(self.search_outside::<IsMatch>(&lease, Search::Plain, input))
    }

    /// `None` for a pattern that is too long, which is refused unread.
    #[inline]
    pub(crate) fn hash(&self, request: &Request<'_>) -> Option<u64> {
        (request.text.len() <= self.config.max_pattern_bytes).then(|| request.hash(&self.hasher))
    }

    pub(crate) fn too_long(&self, text: &str) -> Error {
        Error::TooLong { pattern_bytes: text.len(), limit_bytes: self.config.max_pattern_bytes }
    }

    /// Goes to the shared table, and leaves this thread a replica for next time.
    #[cold]
    fn fetch(self: &Arc<Self>, request: &Request<'_>) -> Result<Arc<Lease>, Error> {
        let Some(hash) = self.hash(request) else {
            self.counts.misses.increment();
            self.counts.compilation_errors.increment();
            return Err(self.too_long(request.text));
        };
        let entry = match self.patterns.find_or_compile(hash, request) {
            Found::Cached(entry) => {
                self.counts.shared_hits.increment();
                entry
            }
            Found::Compiled(entry) => {
                self.counts.misses.increment();
                if entry.program.is_err() {
                    self.counts.compilation_errors.increment();
                }
                entry
            }
        };
        if let Some(mut replicas) = self.threads.enter()
            && let Some(replica) = replicas.get_or_insert(self, &entry)
            && let Ok(ready) = &replica.ready
        {
            return Ok(Arc::clone(&ready.lease));
        }
        Lease::new(self, &entry)
    }

    #[cold]
    fn ask_anew<Q: Question>(
        self: &Arc<Self>,
        request: &Request<'_>,
        input: &[u8],
    ) -> Result<Step<Q::Answer>, Error> {
        let lease = self.fetch(request)?;
        let step = lease.with_replica(|ready| self.consult::<Q>(ready, input));
        Ok(step.unwrap_or(Step::Search(lease, Search::Plain)))
    }

    /// Asks the result cache, if the advisor says so.
    #[inline]
    fn consult<Q: Question>(&self, ready: &mut Ready, input: &[u8]) -> Step<Q::Answer> {
        let advisor = &mut ready.advisors[Q::ADVISOR];
        let search = if !self.results.enabled {
            advisor.rest();
            Search::Plain
        } else if !self.results.accepts(input) || advisor.take_direct() {
            Search::Plain
        } else if !advisor.is_slow() {
            Search::Timed
        } else if let probe = self.results.probe(&ready.identity, ready.hash, input)
            && advisor.admits(probe.input_hash)
        {
            let finding = self.results.get(&probe, Q::from_outcome);
            advisor.looked_up(probe.input_hash, finding.is_some());
            match finding {
                Some(_) if advisor.audit_is_due() => Search::Audit,
                Some(finding) => return Step::Done(Q::answer(finding, &ready.lease)),
                None => Search::Timed,
            }
        } else {
            Search::Plain
        };
        if search == Search::Plain && ready.can_search(input.len()) {
            return Step::Done(search_inside::<Q>(ready, input));
        }
        Step::Search(Arc::clone(&ready.lease), search)
    }

    #[inline(never)]
    fn search_outside<Q: Question>(&self, lease: &Lease, why: Search, input: &[u8]) -> Q::Answer {
        let (finding, time) = Loan::new(lease).search(|program, scratch| {
            let start = (why != Search::Plain).then(Instant::now);
            (Q::search(program, scratch, input), start.map(|start| nanos(start.elapsed())))
        });
        if let Some(time) = time {
            let store = lease.with_replica(|ready| {
                let advisor = &mut ready.advisors[Q::ADVISOR];
                advisor.searched(time, input.len());
                if why == Search::Audit {
                    advisor.audited(time);
                }
                why == Search::Timed && advisor.is_known_slow()
            });
            if store == Some(true) {
                self.results.put(&lease.origin, input, Q::to_outcome(&finding));
            }
        }
        Q::answer(finding, lease)
    }
}

#[inline(always)]
fn search_inside<Q: Question>(ready: &mut Ready, input: &[u8]) -> Q::Answer {
    let finding = ready.search(|program, scratch| Q::search(program, scratch, input));
    Q::answer(finding, &ready.lease)
}
