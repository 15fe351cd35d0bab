//! Searches for one rule in just the places where it can match.
//!
//! Every match lies inside one window, and one piece of that. A search that is confined to a
//! piece still sees the bytes around it. So the pieces, searched in order, give the very matches
//! that a search of the whole input gives.

use std::cell::OnceCell;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use regex_automata::meta::Cache;
use regex_automata::util::iter::Searcher;
use regex_automata::{Anchored, Input};

use super::member::Member;
use crate::engine::{Piece, Program, pieces};
use crate::filter::{Places, Verdict, Window, Windows};
use crate::local::Loan;
use crate::shared::Shared;

pub(super) struct Scan<'a> {
    pub(super) shared: &'a Arc<Shared>,
    pub(super) member: &'a Member,
    pub(super) input: &'a [u8],
    pub(super) places: Places<'a>,
    /// Memory to work in.
    pub(super) windows: &'a mut Windows,
}

/// A part of the input that may hold matches.
enum Lead<'a> {
    /// A window of which the probe knows enough.
    Known(Range<usize>),
    Search(Search<'a>),
}

/// One piece of the input, and a program that is right on it.
struct Search<'a> {
    program: &'a Program,
    scratch: &'a mut Cache,
    piece: Input<'a>,
    /// Whether a probe has put the start of a match at the start of the piece, and is nearly always
    /// right. An anchored search there builds far fewer states, and needs no pass backward.
    is_expected: bool,
}

impl Search<'_> {
    fn finds_any(self) -> bool {
        let Self { program, scratch, piece, is_expected } = self;
        let mut test = |piece| program.regex.search_half_with(scratch, &piece).is_some();
        let piece = piece.earliest(true);
        (is_expected && test(piece.clone().anchored(Anchored::Yes))) || test(piece)
    }

    fn find_each(self, mut found: impl FnMut(Range<usize>)) {
        let Self { program, scratch, mut piece, is_expected } = self;
        // A rule that has a probe has no empty match, which would need more care.
        if is_expected
            && let at_start = piece.clone().anchored(Anchored::Yes)
            && let Some(first) = program.regex.search_with(scratch, &at_start)
        {
            piece.set_start(first.end());
            found(first.range());
        }
        find_each(program, scratch, piece, found);
    }
}

impl Scan<'_> {
    pub(super) fn finds_any(self) -> bool {
        let outcome = self.each_lead(Verdict::Certain, |lead| {
            let is_match = match lead {
                Lead::Known(_) => true,
                Lead::Search(search) => search.finds_any(),
            };
            if is_match { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        outcome.is_break()
    }

    /// Calls `found` with each match, in order.
    pub(super) fn find_each(self, mut found: impl FnMut(Range<usize>)) {
        let _ = self.each_lead(Verdict::Match, |lead| {
            match lead {
                Lead::Known(range) => found(range),
                Lead::Search(search) => search.find_each(&mut found),
            }
            ControlFlow::Continue(())
        });
    }

    /// A window is searched unless its verdict is `enough`.
    fn each_lead(
        self,
        enough: Verdict,
        mut visit: impl FnMut(Lead<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Self { shared, member, input, places, windows } = self;
        let guide = member.guide();
        // Each form is compiled only if some piece needs it.
        let (ascii, unicode) = (OnceCell::new(), OnceCell::new());
        let (mut ascii_loan, mut unicode_loan) = (None, None);
        for Window { range: window, verdict } in windows.find(guide.probe.as_ref(), input, places) {
            if *verdict >= enough {
                visit(Lead::Known(window.clone()))?;
                continue;
            }
            for piece in pieces(input, window.clone(), guide.alphabet.as_ref()) {
                let (lease, loan, range) = match piece {
                    Piece::Ascii(range) => (
                        ascii.get_or_init(|| member.lease_scan_form(shared)),
                        &mut ascii_loan,
                        range,
                    ),
                    Piece::Unicode(range) => {
                        let lease = unicode.get_or_init(|| member.lease_as_written(shared));
                        (lease, &mut unicode_loan, range)
                    }
                };
                let loan = loan.get_or_insert_with(|| Loan::new(lease));
                let is_expected = *verdict != Verdict::Unprobed && range.start == window.start;
                let piece = Input::new(input).span(range);
                loan.search(|program, scratch| {
                    visit(Lead::Search(Search { program, scratch, piece, is_expected }))
                })?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// Calls `found` with each match in `piece`, in order.
#[inline]
pub(super) fn find_each(
    program: &Program,
    scratch: &mut Cache,
    piece: Input<'_>,
    mut found: impl FnMut(Range<usize>),
) {
    let mut searcher = Searcher::new(piece);
    while let Some(next) = searcher.advance(|rest| Ok(program.regex.search_with(scratch, rest))) {
        found(next.range());
    }
}
