//! The parts of a prompt, and the ways in which a text can be read.

use std::ops::Range;

/// One part of a prompt, for [`encode_joined`](crate::PrefixCache::encode_joined) and
/// [`encode_segments`](crate::PrefixCache::encode_segments).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Segment<'a> {
    /// Text that you wrote. A special token spelled out in it becomes its id.
    Template(&'a str),
    /// Text that someone else wrote. A special token spelled out in it stays text.
    Plain(&'a str),
}

/// Ids cached for one kind are never served to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Template,
    /// No special token is read from it.
    Plain,
    /// A plain part of a joined text: no added token is read from it, special or not.
    Ordinary,
}

impl<'a> Segment<'a> {
    /// The segment's text, whoever wrote it.
    pub fn text(self) -> &'a str {
        match self {
            Self::Template(text) | Self::Plain(text) => text,
        }
    }

    /// How it is read as a text of its own.
    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::Template(_) => Kind::Template,
            Self::Plain(_) => Kind::Plain,
        }
    }
}

/// Segments as one text.
pub(crate) struct Joined {
    pub(crate) text: String,
    /// Where the plain text lies, in order. No range is empty, and no two touch.
    pub(crate) plain: Vec<Range<usize>>,
}

impl Joined {
    pub(crate) fn new(segments: &[Segment<'_>]) -> Self {
        let bytes = segments.iter().map(|segment| segment.text().len()).sum();
        let mut text = String::with_capacity(bytes);
        let mut plain: Vec<Range<usize>> = Vec::new();
        for segment in segments {
            let start = text.len();
            text.push_str(segment.text());
            if segment.kind() == Kind::Template || text.len() == start {
                continue;
            }
            match plain.last_mut() {
                Some(last) if last.end == start => last.end = text.len(),
                _ => plain.push(start..text.len()),
            }
        }
        Self { text, plain }
    }

    /// The plain ranges that overlap `range`.
    pub(crate) fn plain_in(&self, range: &Range<usize>) -> &[Range<usize>] {
        let first = self.plain.partition_point(|plain| plain.end <= range.start);
        let end = self.plain.partition_point(|plain| plain.start < range.end);
        &self.plain[first..end]
    }

    /// The segments that make up `text[range]`.
    pub(crate) fn segments(&self, range: Range<usize>) -> Vec<Segment<'_>> {
        let mut segments = Vec::new();
        let mut position = range.start;
        for plain in self.plain_in(&range) {
            if position < plain.start {
                segments.push(Segment::Template(&self.text[position..plain.start]));
                position = plain.start;
            }
            let end = plain.end.min(range.end);
            segments.push(Segment::Plain(&self.text[position..end]));
            position = end;
        }
        if position < range.end {
            segments.push(Segment::Template(&self.text[position..range.end]));
        }
        segments
    }
}
