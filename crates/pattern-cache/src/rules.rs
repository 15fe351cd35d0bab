//! The path of a question to a set: the result cache, the filter, and the candidates in order.

use std::sync::Arc;

use regex_automata::util::pool::{Pool, PoolGuard};

use crate::api::options::Flag;
use crate::engine::{Identity, Key, Origin, Request, Slots};
use crate::filter::{Filter, FilterBuilder, Sieve};
use crate::local::Captures;
use crate::shared::Shared;
use crate::store::Outcome;
use crate::syntax::Spellings;
use crate::{BadPattern, Error, Options, SetError, syntax};

/// Whatever the size limit, a member this large is compiled at once. The engine has limits of its
/// own, far above this, and a member must not meet them in the middle of a call.
const ALWAYS_TRIED_BYTES: usize = 1 << 28;
/// The room for matches that a workspace starts with.
const USUAL_MATCHES: usize = 256;
const CHECKED: &str = "the pattern was parsed and sized when its set was made";

/// The options under which a pattern may be stored: as itself, as a member, and as a member for
/// ASCII input.
pub(crate) fn forms(options: Options) -> [Options; 3] {
    let member = options.with(Flag::Member, true);
    [options, member, member.with(Flag::AsciiInput, true)]
}

struct Member {
    /// The form to run on ASCII input.
    on_ascii: Key,
    /// The hash of the form for any input.
    hash: u64,
    /// If it has these, neither form is ever compiled.
    spellings: Option<Spellings>,
}

pub(crate) struct RulesBuilder {
    shared: Arc<Shared>,
    members: Vec<Member>,
    filter: FilterBuilder,
    bad: Vec<BadPattern>,
}

impl RulesBuilder {
    pub(crate) fn new(shared: &Arc<Shared>) -> Self {
        let (members, bad) = (Vec::new(), Vec::new());
        Self { shared: Arc::clone(shared), members, filter: FilterBuilder::default(), bad }
    }

    pub(crate) fn push(&mut self, text: &str, options: Options) {
        let index = self.members.len() + self.bad.len();
        match self.admit(text, options) {
            Ok(member) => self.members.push(member),
            Err(error) => self.bad.push(BadPattern { index, error }),
        }
    }

    fn admit(&mut self, text: &str, options: Options) -> Result<Member, Error> {
        let shared = &self.shared;
        let hash =
            |options| shared.hash(&Request { text, options }).ok_or_else(|| shared.too_long(text));
        let [_, member, ascii] = forms(options);
        let member_hash = hash(&member)?;
        let hir = syntax::parse(text, &options)?;
        if syntax::program_bytes(&hir) > options.size_limit.min(ALWAYS_TRIED_BYTES) {
            shared.lease(Request { text, options: &options })?;
        }
        self.filter.push(&hir);
        let (options, spellings) = match syntax::differs_on_ascii(&hir) {
            true => (&ascii, None),
            false => (&member, Spellings::of(&hir)),
        };
        let on_ascii = Key::new(&Request { text, options }, hash(options)?);
        Ok(Member { on_ascii, hash: member_hash, spellings })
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
            first: Identity::unique(),
            all: Identity::unique(),
            workspaces: Pool::new(Workspace::default),
        })
    }
}

#[derive(Default)]
struct Workspace {
    sieve: Sieve,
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
        self.members.iter().map(|member| &*member.on_ascii.text)
    }

    pub(crate) fn first(&self, input: &[u8]) -> Option<u32> {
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
        let first = self.search(input, &mut self.workspaces.get().sieve).next();
        if should_store {
            self.shared.results.put(&self.first, input, Outcome::First(first));
        }
        first
    }

    pub(crate) fn all(&self, input: &[u8]) -> Answer<'_> {
        let mut workspace = self.workspaces.get();
        let Workspace { sieve, matched } = &mut *workspace;
        matched.clear();
        matched.reserve(self.members.len().min(USUAL_MATCHES));
        let recall = self.recall(&self.all, input, |outcome| {
            let Outcome::Members(members) = outcome else { return None };
            matched.extend_from_slice(members);
            Some(())
        });
        if let Recall::Unknown { should_store } = recall {
            matched.extend(self.search(input, sieve));
            if should_store {
                self.shared.results.put(&self.all, input, Outcome::Members(matched[..].into()));
            }
        }
        Answer(workspace)
    }

    /// The groups come from the pattern as it was written, and are cached as any call's are.
    pub(crate) fn captures(&self, index: usize, input: &[u8]) -> (Origin, Slots) {
        let Key { text, options, .. } = &self.members[index].on_ascii;
        let options = options.with(Flag::Member, false).with(Flag::AsciiInput, false);
        let ask = |options| self.shared.ask::<Captures>(Request { text, options }, input);
        let unlimited = options.size_limit(usize::MAX);
        ask(&options).or_else(|_| ask(&unlimited)).expect(CHECKED)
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

    /// The members that match, found as they are asked for.
    #[inline]
    fn search<'a>(&'a self, input: &'a [u8], sieve: &'a mut Sieve) -> impl Iterator<Item = u32> {
        let is_ascii = input.is_ascii();
        self.filter.candidates(input, sieve).filter(move |&index| {
            let Member { on_ascii, hash, spellings } = &self.members[index as usize];
            if let Some(spellings) = spellings {
                return spellings.is_match(input);
            }
            let options = on_ascii.options.with(Flag::AsciiInput, false);
            let (options, hash) =
                if is_ascii { (&on_ascii.options, on_ascii.hash) } else { (&options, *hash) };
            let request = Request { text: &on_ascii.text, options };
            self.shared.test(request, hash, input).expect(CHECKED)
        })
    }
}
