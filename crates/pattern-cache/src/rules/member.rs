//! One rule of a set, and the programs that it may run as.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use regex_automata::{Anchored, Input};
use regex_syntax::hir::Hir;

use crate::api::options::Flag;
use crate::engine::{Key, Origin, Request, Slots, is_ascii_around};
use crate::filter::Probe;
use crate::local::{Lease, Question};
use crate::shared::Shared;
use crate::syntax::{Alphabet, Spellings};
use crate::{Error, Options, syntax};

/// Whatever the size limit, a member this large is compiled at once. The engine has limits of its
/// own, far above this, and a member must not meet them in the middle of a call.
const ALWAYS_TRIED_BYTES: usize = 1 << 28;
const CHECKED: &str = "the pattern was parsed and sized when its set was made";

/// The options under which a pattern may be stored: as itself, as a member that tests any input,
/// as one that tests ASCII, and as one that scans.
pub(crate) fn forms(options: Options) -> [Options; 4] {
    let member = options.with(Flag::Member, true);
    [options, member, member.with(Flag::AsciiInput, true), options.with(Flag::Scan, true)]
}

pub(super) struct Member {
    /// The form that tests ASCII input.
    on_ascii: Key,
    /// The hash of the form that tests any input.
    hash: u64,
    /// If it has these, neither of those forms is ever compiled.
    spellings: Option<Spellings>,
    /// Made when a scan first has it as a candidate.
    guide: OnceLock<Box<Guide>>,
}

/// Says where in an input to search for a member, and with which form.
pub(super) struct Guide {
    /// `None` if the pattern has no cut.
    pub(super) probe: Option<Probe>,
    /// `None` if the form that scans is right on any input, and not only on ASCII.
    pub(super) alphabet: Option<Alphabet>,
}

impl Member {
    /// The member, and its pattern as parsed.
    pub(super) fn new(
        shared: &Arc<Shared>,
        text: &str,
        options: Options,
    ) -> Result<(Self, Hir), Error> {
        let hash =
            |options| shared.hash(&Request { text, options }).ok_or_else(|| shared.too_long(text));
        let [_, member, ascii, _] = forms(options);
        let member_hash = hash(&member)?;
        let hir = syntax::parse(text, &options)?;
        if syntax::program_bytes(&hir) > options.size_limit.min(ALWAYS_TRIED_BYTES) {
            shared.lease(Request { text, options: &options }).map_err(|mut error| {
                if let Error::TooBig { fits_with_ascii_classes, .. } = &mut error {
                    *fits_with_ascii_classes = syntax::fits_with_ascii_classes(text, &options);
                }
                error
            })?;
        }
        let (options, spellings) = match syntax::differs_on_ascii(&hir) {
            true => (&ascii, None),
            false => (&member, Spellings::of(&hir)),
        };
        let on_ascii = Key::new(&Request { text, options }, hash(options)?);
        Ok((Self { on_ascii, hash: member_hash, spellings, guide: OnceLock::new() }, hir))
    }

    pub(super) fn text(&self) -> &str {
        &self.on_ascii.text
    }

    pub(super) fn guide(&self) -> &Guide {
        self.guide.get_or_init(|| {
            let options = &self.on_ascii.options;
            let hir = syntax::parse(self.text(), options).expect(CHECKED);
            let alphabet = syntax::differs_on_ascii(&hir).then(|| Alphabet::of(&hir));
            Box::new(Guide { probe: Probe::new(&hir, options.terminator), alphabet })
        })
    }

    /// Whether it matches a short `input`, which is searched from its start.
    #[inline]
    pub(super) fn test(&self, shared: &Arc<Shared>, input: &[u8], is_ascii: bool) -> bool {
        let Self { on_ascii, hash, spellings, .. } = self;
        if let Some(spellings) = spellings {
            return spellings.is_match(input);
        }
        let options = on_ascii.options.with(Flag::AsciiInput, false);
        let (options, hash) =
            if is_ascii { (&on_ascii.options, on_ascii.hash) } else { (&options, *hash) };
        shared.test(Request { text: &on_ascii.text, options }, hash, input).expect(CHECKED)
    }

    /// Asks the pattern as it was written. The answer is cached as any call's is.
    #[inline]
    pub(super) fn ask<Q: Question>(&self, shared: &Arc<Shared>, input: &[u8]) -> Q::Answer {
        self.as_written(|request| shared.ask::<Q>(request, input))
    }

    pub(super) fn lease_as_written(&self, shared: &Arc<Shared>) -> Arc<Lease> {
        self.as_written(|request| shared.lease(request))
    }

    pub(super) fn lease_scan_form(&self, shared: &Arc<Shared>) -> Arc<Lease> {
        let [.., options] = &forms(self.on_ascii.options.as_written());
        shared.lease(Request { text: self.text(), options }).expect(CHECKED)
    }

    /// The groups of its match at `range`. A member that is not scanned for has only one form.
    pub(super) fn groups(
        &self,
        shared: &Arc<Shared>,
        input: &[u8],
        range: Range<usize>,
        was_scanned: bool,
    ) -> (Origin, Slots) {
        let can_narrow =
            || self.guide().alphabet.is_none() || is_ascii_around(input, range.clone());
        let lease = match was_scanned && can_narrow() {
            true => self.lease_scan_form(shared),
            false => self.lease_as_written(shared),
        };
        let place = Input::new(input).span(range.clone()).anchored(Anchored::Yes);
        let slots = lease.search(range.len(), |program, scratch| program.captures(scratch, &place));
        (lease.origin.clone(), slots)
    }

    /// Lifts the size limit if the estimate of the pattern's size turns out too low.
    #[inline]
    fn as_written<T>(&self, call: impl Fn(Request<'_>) -> Result<T, Error>) -> T {
        let (text, options) = (self.text(), &self.on_ascii.options.as_written());
        call(Request { text, options }).unwrap_or_else(|_| {
            call(Request { text, options: &options.size_limit(usize::MAX) }).expect(CHECKED)
        })
    }
}
