//! A string in a region.

use std::fmt;
use std::ops::{Deref, DerefMut};

use super::sharing::{Sharing, Unshared};
use super::vec::RegionVec;
use crate::error::AllocError;

/// A string whose growth returns an error where `String`'s would abort, from
/// [`Region::string`](crate::Region::string). A call that fails leaves the text as it was.
///
/// ```
/// let slab = slab_tls::Slab::new();
/// let region = slab.region().with_limit_bytes(4096);
/// let mut reply = region.string();
/// reply.push_str("HTTP/1.1")?;
/// write!(reply, " {}", 200)?;
/// reply.extend([' ', 'O', 'K'])?;
/// assert!(write!(reply, "{:5000}", "").is_err());
/// assert_eq!(reply.into_str(), "HTTP/1.1 200 OK");
/// # Ok::<(), slab_tls::RegionError>(())
/// ```
pub struct RegionString<'r, S: Sharing = Unshared> {
    /// Whole strings, one after another.
    bytes: RegionVec<'r, u8, S>,
}

impl<'r, S: Sharing> RegionString<'r, S> {
    #[inline]
    pub(super) fn new(bytes: RegionVec<'r, u8, S>) -> Self {
        assert!(bytes.is_empty());
        Self { bytes }
    }

    /// Makes room for `more` bytes.
    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<(), AllocError> {
        self.bytes.reserve(more)
    }

    /// Appends a character.
    #[inline]
    pub fn push(&mut self, character: char) -> Result<(), AllocError> {
        self.push_str(character.encode_utf8(&mut [0; 4]))
    }

    /// Appends `text`.
    #[inline]
    pub fn push_str(&mut self, text: &str) -> Result<(), AllocError> {
        self.bytes.extend_from_slice(text.as_bytes())
    }

    /// Appends each of `pieces`, which may be characters, strings or anything else that displays.
    pub fn extend(
        &mut self,
        pieces: impl IntoIterator<Item: fmt::Display>,
    ) -> Result<(), AllocError> {
        let len = self.len();
        let written = pieces.into_iter().try_for_each(|piece| write!(self, "{piece}"));
        written.inspect_err(|_| self.bytes.truncate(len))
    }

    /// Appends formatted text. `write!` calls this, and so gives an error that names the cause.
    pub fn write_fmt(&mut self, args: fmt::Arguments<'_>) -> Result<(), AllocError> {
        let len = self.len();
        let mut writer = Writer { string: self, refusal: None };
        let written = fmt::write(&mut writer, args);
        // An argument may swallow a refusal, and leave a gap in the text.
        let result = match writer.refusal {
            Some(refusal) => Err(refusal),
            None => written.map_err(|fmt::Error| AllocError::Format { value: () }),
        };
        result.inspect_err(|_| self.bytes.truncate(len))
    }

    /// Empties the string, and keeps the capacity.
    #[inline]
    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Leaves the text to the region.
    #[inline]
    pub fn into_str(self) -> &'r mut str {
        // SAFETY: strings that are joined make a string.
        unsafe { str::from_utf8_unchecked_mut(self.bytes.into_slice()) }
    }
}

/// Remembers why a write failed, which `fmt::Error` cannot say.
struct Writer<'s, 'r, S: Sharing> {
    string: &'s mut RegionString<'r, S>,
    refusal: Option<AllocError>,
}

impl<S: Sharing> fmt::Write for Writer<'_, '_, S> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.string.push_str(text).map_err(|refusal| {
            self.refusal = Some(refusal);
            fmt::Error
        })
    }
}

impl<S: Sharing> fmt::Write for RegionString<'_, S> {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push_str(text).map_err(|_| fmt::Error)
    }
}

impl<S: Sharing> Deref for RegionString<'_, S> {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        // SAFETY: as in `into_str`.
        unsafe { str::from_utf8_unchecked(&self.bytes) }
    }
}

impl<S: Sharing> DerefMut for RegionString<'_, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut str {
        // SAFETY: as in `into_str`.
        unsafe { str::from_utf8_unchecked_mut(&mut self.bytes) }
    }
}

impl<S: Sharing> fmt::Debug for RegionString<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self, f)
    }
}

impl<S: Sharing> fmt::Display for RegionString<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&**self, f)
    }
}
