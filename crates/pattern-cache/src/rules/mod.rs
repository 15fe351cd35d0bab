//! The path of a question to a set: the result cache, the filter or the locator, and the
//! candidates in order.

mod member;
mod scan;

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use regex_automata::Input;
use regex_automata::util::pool::{Pool, PoolGuard};

use self::member::Member;
pub(crate) use self::member::forms;
use self::scan::Scan;
use crate::engine::{Identity, Origin, Slots};
use crate::filter::{Filter, FilterBuilder, Hits, Locator, LocatorBuilder, Sieve, Windows};
use crate::local::{Captures, IsMatch, Loan};
use crate::shared::Shared;
use crate::store::Outcome;
use crate::{BadPattern, Options, SetError};

/// The room for matches that a workspace starts with.
const USUAL_MATCHES: usize = 256;
/// A longer input is tested near its literals. A shorter one is tested from its start, which takes
/// one search for each candidate, with a smaller program.
const MAX_SHORT_INPUT_BYTES: usize = 1024;

/// One match of one rule.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub(crate) rule: u32,
    pub(crate) start: usize,
    pub(crate) end: usize,
}

pub(crate) struct RulesBuilder {
    shared: Arc<Shared>,
    members: Vec<Member>,
    filter: FilterBuilder,
    locator: LocatorBuilder,
    bad: Vec<BadPattern>,
}

impl RulesBuilder {
    pub(crate) fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            members: Vec::new(),
            filter: FilterBuilder::default(),
            locator: LocatorBuilder::default(),
            bad: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, text: &str, options: Options) {
        let index = self.members.len() + self.bad.len();
        match Member::new(&self.shared, text, options) {
            Ok((member, hir)) => {
                self.members.push(member);
                self.filter.push(&hir);
                self.locator.push(&hir);
            }
            Err(error) => self.bad.push(BadPattern { index, error }),
        }
    }

    pub(crate) fn build(self) -> Result<Rules, SetError> {
        if !self.bad.is_empty() {
            return Err(SetError { patterns: self.bad });
        }
        if self.shared.results.enabled {
            self.shared.results.doorkeeper.open();
        }
        Ok(Rules {
            shared: self.shared,
            members: self.members.into(),
            filter: self.filter.build(),
            locator: self.locator.build(),
            first: Identity::unique(),
            all: Identity::unique(),
            workspaces: Pool::new(Workspace::default),
        })
    }
}

#[derive(Default)]
struct Workspace {
    sieve: Sieve,
    /// Made by the first call that needs it.
    hits: Option<Box<Hits>>,
    windows: Windows,
    matched: Vec<u32>,
}

type NewWorkspace = fn() -> Workspace;

/// The members that matched, in memory that goes back to the set.
pub(crate) struct Answer<'s>(PoolGuard<'s, Workspace, NewWorkspace>);

impl Answer<'_> {
    #[inline]
    pub(crate) fn members(&self) -> &[u32] {
        &self.0.matched
    }
}

pub(crate) struct Rules {
    shared: Arc<Shared>,
    members: Box<[Member]>,
    filter: Filter,
    locator: Locator,
    /// What the answers to the two questions are cached under.
    first: Arc<Identity>,
    all: Arc<Identity>,
    workspaces: Pool<Workspace, NewWorkspace>,
}

/// What the result cache had.
enum Recall<T> {
    Known(T),
    Unknown { should_store: bool },
}

impl Rules {
    pub(crate) fn patterns(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.members.iter().map(Member::text)
    }

    /// The only member. No filter can beat the engine's own search for one pattern's literals.
    #[inline]
    fn alone(&self) -> Option<&Member> {
        if let [only] = &*self.members { Some(only) } else { None }
    }

    pub(crate) fn first(&self, input: &[u8]) -> Option<u32> {
        if let Some(only) = self.alone() {
            return only.ask::<IsMatch>(&self.shared, input).then_some(0);
        }
        let recall = self.recall(&self.first, input, |outcome| match *outcome {
            Outcome::First(first) => Some(first),
            _ => None,
        });
        match recall {
            Recall::Known(first) => first,
            Recall::Unknown { should_store } => self.find_first(input, should_store),
        }
    }

    #[inline(never)]
    fn find_first(&self, input: &[u8], should_store: bool) -> Option<u32> {
        let first = self.test(input, &mut self.workspaces.get(), ControlFlow::Break).break_value();
        if should_store {
            self.shared.results.put(&self.first, input, Outcome::First(first));
        }
        first
    }

    pub(crate) fn all(&self, input: &[u8]) -> Answer<'_> {
        let mut workspace = self.workspaces.get();
        let mut matched = std::mem::take(&mut workspace.matched);
        matched.clear();
        matched.reserve(self.members.len().min(USUAL_MATCHES));
        if self.alone().is_some() {
            matched.extend(self.first(input));
        } else {
            self.find_members(input, &mut workspace, &mut matched);
        }
        workspace.matched = matched;
        Answer(workspace)
    }

    fn find_members(&self, input: &[u8], workspace: &mut Workspace, matched: &mut Vec<u32>) {
        let recall = self.recall(&self.all, input, |outcome| {
            let Outcome::Members(members) = outcome else { return None };
            matched.extend_from_slice(members);
            Some(())
        });
        let Recall::Unknown { should_store } = recall else { return };
        let _ = self.test(input, workspace, |rule| {
            matched.push(rule);
            ControlFlow::Continue(())
        });
        if should_store {
            self.shared.results.put(&self.all, input, Outcome::Members(matched[..].into()));
        }
    }

    /// The first member that matches, and its groups.
    pub(crate) fn captures(&self, input: &[u8]) -> Option<(u32, Origin, Slots)> {
        let rule = if self.alone().is_some() { 0 } else { self.first(input)? };
        let (origin, slots) = self.members[rule as usize].ask::<Captures>(&self.shared, input);
        (!slots.is_empty()).then_some((rule, origin, slots))
    }

    /// Every match of every member, by start and then by member.
    pub(crate) fn find_all(&self, input: &[u8]) -> Vec<Found> {
        let mut all = Vec::new();
        let mut add = |rule, Range { start, end }| all.push(Found { rule, start, end });
        if let Some(only) = self.alone() {
            Loan::new(&only.lease_as_written(&self.shared)).search(|program, scratch| {
                scan::find_each(program, scratch, Input::new(input), |range| add(0, range));
            });
            return all;
        }
        let _ = self.scan(input, &mut self.workspaces.get(), |rule, scan| {
            scan.find_each(|range| add(rule, range));
            ControlFlow::Continue(())
        });
        // It is stable, and merges the members' lists, which are each in order.
        all.sort_by_key(|found| found.start);
        all
    }

    /// The groups of a match from [`find_all`](Self::find_all).
    pub(crate) fn groups(&self, input: &[u8], found: Found) -> (Origin, Slots) {
        let (member, was_scanned) = (&self.members[found.rule as usize], self.alone().is_none());
        member.groups(&self.shared, input, found.start..found.end, was_scanned)
    }

    #[inline]
    fn recall<T>(
        &self,
        question: &Arc<Identity>,
        input: &[u8],
        extract: impl FnOnce(&Outcome) -> Option<T>,
    ) -> Recall<T> {
        let (results, hash) = (&self.shared.results, question.key.hash);
        if !results.accepts(input) {
            return Recall::Unknown { should_store: false };
        }
        let probe = results.probe(question, hash, input);
        match results.get(&probe, extract) {
            Some(answer) => Recall::Known(answer),
            None => {
                let should_store = results.doorkeeper.has_seen(probe.input_hash ^ hash);
                Recall::Unknown { should_store }
            }
        }
    }

    /// Calls `matched` with each member that matches, in order, until it breaks.
    #[inline]
    fn test(
        &self,
        input: &[u8],
        workspace: &mut Workspace,
        mut matched: impl FnMut(u32) -> ControlFlow<u32>,
    ) -> ControlFlow<u32> {
        if input.len() > MAX_SHORT_INPUT_BYTES {
            return self.scan(input, workspace, |rule, scan| {
                if scan.finds_any() { matched(rule) } else { ControlFlow::Continue(()) }
            });
        }
        let is_ascii = input.is_ascii();
        self.filter
            .candidates(input, &mut workspace.sieve)
            .filter(|&rule| self.members[rule as usize].test(&self.shared, input, is_ascii))
            .try_for_each(matched)
    }

    /// Calls `visit` with each member that may match and where, in order, until it breaks.
    #[inline(never)]
    fn scan(
        &self,
        input: &[u8],
        workspace: &mut Workspace,
        mut visit: impl FnMut(u32, Scan<'_>) -> ControlFlow<u32>,
    ) -> ControlFlow<u32> {
        let (hits, windows) = (workspace.hits.get_or_insert_default(), &mut workspace.windows);
        self.locator.scan(input, hits);
        let mut outcome = ControlFlow::Continue(());
        while outcome.is_continue()
            && let Some((rule, places)) = self.locator.next_rule(input, hits)
        {
            let (shared, member) = (&self.shared, &self.members[rule as usize]);
            outcome = visit(rule, Scan { shared, member, input, places, windows });
        }
        hits.trim();
        windows.trim();
        outcome
    }
}
