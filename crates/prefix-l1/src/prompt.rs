//! What a call is to read, as a list of spans.
//!
//! Joined segments are nearly always one span, which is read and cached just as `encode` would their
//! text. Only plain text that could give an added token is read apart: between its first cut and its
//! last as ordinary text, and from there to the nearest cuts in the template as a *seam*.

use std::ops::Range;

use smallvec::SmallVec;

use crate::engine::{Engine, Tokenize, lead};
use crate::segment::{Joined, Kind};
use crate::{PlainTokenizer, Segment, Tokenizer};

/// A part of a text that is read in one way. Each end of `range` is a cut or an end of `text`.
#[derive(Clone)]
pub(crate) struct Span<'a> {
    pub(crate) kind: Kind,
    pub(crate) text: &'a str,
    pub(crate) range: Range<usize>,
}

impl<'a> Span<'a> {
    pub(crate) fn whole(kind: Kind, text: &'a str) -> Self {
        Self { kind, text, range: 0..text.len() }
    }
}

#[derive(Clone)]
pub(crate) enum Part<'a> {
    Span(Span<'a>),
    /// Where template and plain text meet with no cut between them. It is not cached.
    Seam(&'a Joined, Range<usize>),
}

impl Part<'_> {
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Span(Span { range, .. }) | Self::Seam(_, range) => range.len(),
        }
    }
}

type TokenizeJoined<T> = fn(&T, &[Segment<'_>]) -> Result<Vec<u32>, <T as Tokenizer>::Error>;
type IdsBeforeFault<T> = fn(&T, &[Segment<'_>], bool) -> Option<Vec<u32>>;

/// The methods of [`PlainTokenizer`], for code that also serves tokenizers without them.
pub(crate) struct PlainMethods<T: Tokenizer> {
    pub(crate) plain: Tokenize<T>,
    pub(crate) ordinary: Tokenize<T>,
    pub(crate) joined: TokenizeJoined<T>,
    pub(crate) ids_before_fault: IdsBeforeFault<T>,
}

impl<T: PlainTokenizer> PlainMethods<T> {
    pub(crate) fn new() -> Self {
        Self {
            plain: T::tokenize_plain,
            ordinary: |tokenizer, text| tokenizer.tokenize_joined(&[Segment::Plain(text)]),
            joined: T::tokenize_joined,
            ids_before_fault: T::ids_before_fault,
        }
    }
}

pub(crate) struct Prompt<'a> {
    /// As the caller gave them.
    pub(crate) segments: &'a [Segment<'a>],
    /// Whether the segments are one text, or a text each.
    pub(crate) is_joined: bool,
    pub(crate) parts: SmallVec<[Part<'a>; 4]>,
}

impl<'a> Prompt<'a> {
    /// Each segment as a text of its own.
    #[inline]
    pub(crate) fn apart(segments: &'a [Segment<'a>]) -> Self {
        let mut parts = SmallVec::new();
        for segment in segments {
            parts.push(Part::Span(Span::whole(segment.kind(), segment.text())));
        }
        Self { segments, is_joined: false, parts }
    }

    /// `segments` as the one text `joined`, unless the tokenizer cannot join them. `engine` finds the
    /// cuts, if `has_cuts`.
    pub(crate) fn joined<T: PlainTokenizer>(
        engine: &Engine<'_, T>,
        has_cuts: bool,
        segments: &'a [Segment<'a>],
        joined: &'a Joined,
    ) -> Option<Self> {
        let text = joined.text.as_str();
        let cuts = |range: Range<usize>| {
            let end = if has_cuts { range.end } else { 0 };
            engine.cuts_in(text, range.start.max(1)..end)
        };
        let mut parts = Parts { joined, parts: SmallVec::new(), position: 0 };
        for plain in &joined.plain {
            // The last seam may have taken it in.
            if plain.end <= parts.position
                || !engine.tokenizer.may_read_added_token(text, plain.clone())?
            {
                continue;
            }
            if let Some(before) = cuts(parts.position..plain.start + 1).next_back() {
                parts.span(Kind::Template, before);
            }
            let inside = plain.start.max(parts.position);
            let first = if inside == parts.position {
                Some(inside)
            } else {
                cuts(inside..plain.end).next()
            };
            if let Some(first) = first {
                parts.seam(first);
                let last = match plain.end == text.len() {
                    true => Some(plain.end),
                    false => cuts(first..plain.end + 1).next_back(),
                };
                parts.span(Kind::Ordinary, last.unwrap_or(first));
            }
            if parts.position < plain.end {
                parts.seam(cuts(plain.end..text.len()).next().unwrap_or(text.len()));
            }
        }
        parts.span(Kind::Template, text.len());
        if text.is_empty() {
            parts.parts.push(Part::Span(Span::whole(Kind::Template, text)));
        }
        Some(Self { segments, is_joined: true, parts: parts.parts })
    }

    pub(crate) fn bytes(&self) -> usize {
        self.parts.iter().map(Part::bytes).sum()
    }

    /// The text, if it is all read as a template.
    pub(crate) fn template(&self) -> Option<&'a str> {
        match self.parts[..] {
            [Part::Span(Span { kind: Kind::Template, text, .. })] => Some(text),
            _ => None,
        }
    }
}

/// The parts of a joined text, up to `position`.
struct Parts<'a> {
    joined: &'a Joined,
    parts: SmallVec<[Part<'a>; 4]>,
    position: usize,
}

impl Parts<'_> {
    fn span(&mut self, kind: Kind, end: usize) {
        if self.position < end {
            let span = Span { kind, text: &self.joined.text, range: self.position..end };
            self.parts.push(Part::Span(span));
            self.position = end;
        }
    }

    fn seam(&mut self, end: usize) {
        if self.position < end {
            self.parts.push(Part::Seam(self.joined, self.position..end));
            self.position = end;
        }
    }
}

/// The ids of the seam at `range` of `joined`.
pub(crate) fn seam_ids<T: Tokenizer>(
    tokenizer: &T,
    methods: &PlainMethods<T>,
    joined: &Joined,
    range: &Range<usize>,
) -> Result<Vec<u32>, T::Error> {
    let tokenize = |range| (methods.joined)(tokenizer, &joined.segments(range));
    let lead = lead(&joined.text, range.start);
    let mut ids = tokenize(lead..range.end)?;
    if lead < range.start {
        let lead_ids = tokenize(lead..range.start)?.len();
        ids.drain(..lead_ids.min(ids.len()));
    }
    Ok(ids)
}
