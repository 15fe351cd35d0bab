//! A compiled pattern, built exactly as the `regex` crate builds it.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use regex_automata::meta::{self, Cache};
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::primitives::NonMaxUsize;
use regex_automata::{Input, Match, MatchKind};
use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Hir, Look};
use smallvec::{SmallVec, smallvec};

use super::{Identity, Key, arc_bytes};
use crate::api::options::Flag;
use crate::{Error, syntax};

/// One end of one group.
pub(crate) type Slot = Option<NonMaxUsize>;
/// The start and end of each group, or nothing if there was no match.
pub(crate) type Slots = SmallVec<[Slot; 16]>;

/// The engine's structs, which its own report leaves out. Measured with a counting allocator, and
/// rounded up so that the ceiling errs on the safe side.
const UNREPORTED_BYTES: usize = 5000;
/// How much those structs grow when another crate in the program turns on the engine's full DFAs.
const FULL_DFA_BYTES: usize = 1500;
/// What is unreported of a plain literal. It has no automaton, so it reports less than any that has.
const UNREPORTED_LITERAL_BYTES: usize = 2900;
const SMALLEST_AUTOMATON_BYTES: usize = 1024;

/// A search takes at most time in proportion to the program's size times the input's length. Up to
/// this product it is over in some tens of milliseconds at the very worst.
const BRIEF_WORK: usize = 1 << 28;

pub(crate) struct Program {
    /// Searched only with scratch that we own, so its own pool stays empty.
    pub(crate) regex: meta::Regex,
    pub(crate) identity: Arc<Identity>,
    pub(crate) text_twin: OnceLock<regex::Regex>,
    pub(crate) bytes_twin: OnceLock<regex::bytes::Regex>,
    slot_count: usize,
}

impl Program {
    pub(crate) fn compile(key: &Key) -> Result<Self, Error> {
        let options = &key.options;
        let mut hir = syntax::parse(&key.text, options)?;
        let is_member = options.has(Flag::Member);
        if is_member {
            hir = syntax::for_testing(&hir, options.has(Flag::AsciiInput));
        }
        let is_scan = options.has(Flag::Scan);
        if is_scan {
            hir = syntax::narrow(&hir);
        }
        let config = meta::Config::new()
            .match_kind(MatchKind::LeftmostFirst)
            .utf8_empty(!options.has(Flag::Bytes))
            .line_terminator(options.terminator)
            // A member's size was checked when its set was made.
            .nfa_size_limit((!is_member && !is_scan).then_some(options.size_limit))
            .hybrid_cache_capacity(options.dfa_size_limit)
            // The `regex` crate has none by default, and they would slow compiling.
            .dfa(false)
            .pool_capacity(1);
        let config = match is_member {
            true => config.onepass(false).auto_prefilter(false).prefilter(member_prefilter(&hir)),
            false => config,
        };
        let built = meta::Builder::new().configure(config).build_from_hir(&hir);
        let regex = built.map_err(|error| match error.size_limit() {
            Some(limit_bytes) => Error::TooBig { limit_bytes, fits_with_ascii_classes: false },
            None => syntax::invalid(error),
        })?;
        // Whichever form finds a match's groups, they are the pattern's.
        let written = Key { options: options.as_written(), ..key.clone() };
        Ok(Self {
            identity: Arc::new(Identity::new(written, regex.group_info().clone())),
            text_twin: OnceLock::new(),
            bytes_twin: OnceLock::new(),
            slot_count: regex.group_info().slot_len(),
            regex,
        })
    }

    pub(crate) fn bytes(&self) -> usize {
        let reported = self.regex.memory_usage();
        let is_literal = reported < SMALLEST_AUTOMATON_BYTES;
        let structs =
            UNREPORTED_BYTES + usize::from(meta::Config::new().get_dfa()) * FULL_DFA_BYTES;
        let unreported = if is_literal { UNREPORTED_LITERAL_BYTES } else { structs };
        arc_bytes::<Self>() + arc_bytes::<Identity>() + reported + unreported
    }

    /// A guess at a twin: the same program, and as much again for its scratch.
    pub(crate) fn twin_bytes(&self) -> usize {
        2 * self.bytes()
    }

    /// The longest input on which a search is sure to be brief.
    pub(crate) fn brief_len(&self) -> usize {
        BRIEF_WORK / self.bytes()
    }

    /// Not the engine's `is_match_with`, which skips the lazy DFA when a search from an inner
    /// literal gives up. The `regex` crate avoids it too.
    #[inline(always)]
    pub(crate) fn is_match(&self, scratch: &mut Cache, input: &[u8]) -> bool {
        self.regex.search_half_with(scratch, &Input::new(input).earliest(true)).is_some()
    }

    #[inline]
    pub(crate) fn captures(&self, scratch: &mut Cache, input: &Input<'_>) -> Slots {
        let mut slots = self.slots(true);
        if self.fill(scratch, input, &mut slots).is_none() {
            slots.clear();
        }
        slots
    }

    /// Room for every group, or for the whole match alone, which is quicker to find.
    #[inline]
    pub(crate) fn slots(&self, all_groups: bool) -> Slots {
        smallvec![None; if all_groups { self.slot_count } else { 2 }]
    }

    /// Finds the first match, and writes as many of its groups as `slots` holds.
    #[inline]
    pub(crate) fn fill(
        &self,
        scratch: &mut Cache,
        input: &Input<'_>,
        slots: &mut [Slot],
    ) -> Option<Match> {
        let pattern = self.regex.search_slots_with(scratch, input, slots)?;
        Some(Match::new(pattern, group_range(slots, 0)?))
    }
}

/// A search for the one literal with which every match starts, if there is one.
///
/// The engine would also search for several at once. That takes more memory than the rest of a
/// small program, and gains little on an input that the set's filter has just passed.
fn member_prefilter(hir: &Hir) -> Option<Prefilter> {
    if hir.properties().look_set_prefix().contains(Look::Start) {
        return None;
    }
    let starts = Extractor::new().extract(hir);
    let start = starts.longest_common_prefix().filter(|start| start.len() > 1)?;
    Prefilter::new(MatchKind::LeftmostFirst, &[start])
}

#[inline]
pub(crate) fn group_range(slots: &[Slot], index: usize) -> Option<Range<usize>> {
    let &[start, end] = slots.as_chunks().0.get(index)?;
    Some(start?.get()..end?.get())
}

/// The `regex` crate's two builders share their methods, but no trait.
macro_rules! twin {
    ($name:ident, $builder:ty, $regex:ty) => {
        /// The `regex` crate's own build of a pattern that has compiled.
        pub(crate) fn $name(key: &Key) -> $regex {
            let (text, options) =
                syntax::for_regex_crate(&key.text, &key.options).expect("it has been parsed");
            <$builder>::new(&text)
                .case_insensitive(options.has(Flag::CaseInsensitive))
                .multi_line(options.has(Flag::MultiLine))
                .dot_matches_new_line(options.has(Flag::DotMatchesNewLine))
                .unicode(options.has(Flag::Unicode))
                .ignore_whitespace(options.has(Flag::IgnoreWhitespace))
                .crlf(options.has(Flag::Crlf))
                .line_terminator(options.terminator)
                .octal(options.has(Flag::Octal))
                .swap_greed(options.has(Flag::SwapGreed))
                .nest_limit(options.nest_limit)
                .size_limit(options.size_limit)
                .dfa_size_limit(options.dfa_size_limit)
                .build()
                .expect("the same engine has compiled it with the same settings")
        }
    };
}

twin!(text_twin, regex::RegexBuilder, regex::Regex);
twin!(bytes_twin, regex::bytes::RegexBuilder, regex::bytes::Regex);
