//! The two ways in which a text can be read.

/// One part of a prompt, for [`encode_segments`](crate::PrefixCache::encode_segments).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Segment<'a> {
    /// Text that you wrote. A special token spelled out in it becomes its id.
    Template(&'a str),
    /// Text that someone else wrote. A special token spelled out in it stays text.
    Plain(&'a str),
}

/// Ids cached for one kind are never served to the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Template,
    Plain,
}

impl<'a> Segment<'a> {
    pub(crate) fn parts(self) -> (Kind, &'a str) {
        match self {
            Self::Template(text) => (Kind::Template, text),
            Self::Plain(text) => (Kind::Plain, text),
        }
    }
}
