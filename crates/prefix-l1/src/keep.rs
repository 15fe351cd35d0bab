//! The two ends of a text.

/// The end of a text that stays when the text is too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The start stays, and the end is dropped.
    Start,
    /// The end stays, and the start is dropped.
    End,
}
