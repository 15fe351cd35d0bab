//! What the cache needs from a tokenizer.

use std::ops::Range;
use std::sync::Arc;

use crate::{Keep, Mode, Reason, Segment};

/// A tokenizer that a [`PrefixCache`](crate::PrefixCache) can stand in front of.
///
/// Only [`tokenize`](Self::tokenize) is required, and with it alone the cache answers whole texts
/// that it has seen before. To have prefixes and passages reused too, return [`Mode::L1`]
/// from [`mode`](Self::mode) and say where a text may be cut:
///
/// ```
/// use std::convert::Infallible;
/// use prefix_l1::{Mode, PrefixCache, Tokenizer};
///
/// /// One id per word: its length.
/// struct WordLengths;
///
/// impl Tokenizer for WordLengths {
///     type Error = Infallible;
///
///     fn tokenize(&self, text: &str) -> Result<Vec<u32>, Infallible> {
///         Ok(text.split_whitespace().map(|word| word.len() as u32).collect())
///     }
///
///     fn mode(&self) -> Mode {
///         Mode::L1
///     }
///
///     fn is_safe_cut(&self, _before: &str, next: char) -> bool {
///         next.is_whitespace()
///     }
/// }
///
/// let cache = PrefixCache::new(WordLengths);
/// let system = "Answer in one word. ".repeat(50);
/// cache.encode(&format!("{system}Why?"), false)?;
/// cache.encode(&format!("{system}How?"), false)?;
/// assert_eq!(cache.stats().l1_hits, 1);
/// # Ok::<(), Infallible>(())
/// ```
///
/// The cache holds no lock while it calls any of these methods.
pub trait Tokenizer {
    /// Why a text could not be encoded. The cache hands it to its caller unchanged.
    type Error;

    /// The bare ids of `text`: no special-token template, truncation or padding.
    ///
    /// Unless [`mode`](Self::mode) is [`Mode::Off`], the same text must always give the same ids.
    fn tokenize(&self, text: &str) -> Result<Vec<u32>, Self::Error>;

    /// Turns the bare ids of a whole text into the final ones: truncation, the special-token
    /// template if `add_special_tokens`, and padding. By default it changes nothing.
    fn post_process(
        &self,
        ids: &mut Vec<u32>,
        add_special_tokens: bool,
    ) -> Result<(), Self::Error> {
        let _ = (ids, add_special_tokens);
        Ok(())
    }

    /// Pads the post-processed members of a batch to a common length, if this tokenizer does so.
    /// By default it changes nothing.
    fn pad_batch(&self, batch: &mut [Vec<u32>]) {
        let _ = batch;
    }

    /// The most that a cache may reuse. It is asked once, when the cache is built.
    fn mode(&self) -> Mode {
        Mode::L0Only(Reason::NoCutRule)
    }

    /// Whether a text that starts with `before` and goes on with `next` may be cut between the
    /// two. `before` is never empty. Asked only in [`Mode::L1`].
    ///
    /// Let `a` be the last character of `before`. Returning `true` promises that for every `rest`
    /// that starts with `next` there are ids `tail` such that
    ///
    /// - `tokenize(before + rest)` is `tokenize(before)` followed by `tail`, and
    /// - `tokenize(a + rest)` is `tokenize(a)` followed by `tail`.
    ///
    /// The cut must also stay safe when `before` is shortened to start at the `a` of an earlier
    /// safe cut. A false promise gives wrong ids, which
    /// [`Builder::verify_every`](crate::Builder::verify_every) can detect.
    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        let _ = (before, next);
        false
    }

    /// The finished ids of `text` from the engine's own `encode`, for a tokenizer whose
    /// [`post_process`](Self::post_process) only imitates that. By default there is none.
    ///
    /// [`Builder::verify_every`](crate::Builder::verify_every) compares with these ids. They also
    /// decide a call in which tokenizing has failed, because an engine that truncates may never
    /// reach the text at fault.
    fn reference_ids(
        &self,
        text: &str,
        add_special_tokens: bool,
    ) -> Option<Result<Vec<u32>, Self::Error>> {
        let _ = (text, add_special_tokens);
        None
    }

    /// Whether it takes only a few nanoseconds a byte, so that storing a text costs a good part of
    /// what tokenizing it does. The cache then passes over short passages, and is quicker to stop
    /// storing text that does not come back. It is asked once, and is `false` by default.
    fn is_fast(&self) -> bool {
        false
    }

    /// The end of a text that [`post_process`](Self::post_process) keeps, and the most bare ids that
    /// it keeps, if it truncates. The cache may then stop reading once it has more than so many, and
    /// so miss an error in the rest. It is asked once, and is `None` by default.
    fn truncation(&self) -> Option<(Keep, usize)> {
        None
    }

    /// The bare ids of each piece as a text of its own, for a tokenizer that has threads to share
    /// them out to. The cache offers it long stretches of new text. On `None`, the default, the cache
    /// tokenizes the pieces in turn.
    fn tokenize_in_parallel(
        &self,
        pieces: &[Segment<'_>],
    ) -> Option<Result<Vec<Vec<u32>>, Self::Error>> {
        let _ = pieces;
        None
    }
}

/// A tokenizer that can also read text in which special tokens have no meaning, as
/// [`encode_plain`](crate::PrefixCache::encode_plain) needs. Every built-in back end is one.
pub trait PlainTokenizer: Tokenizer {
    /// Like [`tokenize`](Tokenizer::tokenize), but a special token that is spelled out in `text`
    /// gets the ids of ordinary text. What [`is_safe_cut`](Tokenizer::is_safe_cut) promises must
    /// hold for this method too.
    fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, Self::Error>;

    /// The bare ids of the text that `segments` make together, with no added token read from a
    /// [`Plain`](Segment::Plain) one, in whole or in part. What
    /// [`is_safe_cut`](Tokenizer::is_safe_cut) promises must hold for this method too.
    ///
    /// Implement it together with [`may_read_added_token`](Self::may_read_added_token). The default
    /// knows no added tokens, and so can only tokenize each segment as a text of its own.
    fn tokenize_joined(&self, segments: &[Segment<'_>]) -> Result<Vec<u32>, Self::Error> {
        let mut ids = Vec::new();
        for segment in segments {
            ids.extend(match *segment {
                Segment::Template(text) => self.tokenize(text)?,
                Segment::Plain(text) => self.tokenize_plain(text)?,
            });
        }
        Ok(ids)
    }

    /// Whether [`tokenize`](Tokenizer::tokenize) might read an added token from `text` that overlaps
    /// `range`. `Some(false)` promises that [`tokenize_joined`](Self::tokenize_joined) gives the same
    /// ids whether `range` is plain or not. The default is `None`: this tokenizer cannot join segments.
    fn may_read_added_token(&self, text: &str, range: Range<usize>) -> Option<bool> {
        let _ = (text, range);
        None
    }

    /// Decides a call on `segments` in which tokenizing has failed, as
    /// [`reference_ids`](Tokenizer::reference_ids) does for one text. If the engine truncates before it
    /// reaches the text at fault, this gives the bare ids that it does reach. The segments are one text
    /// if `joined`, and otherwise a text each. On `None`, the default, the error stands.
    fn ids_before_fault(&self, segments: &[Segment<'_>], joined: bool) -> Option<Vec<u32>> {
        let _ = (segments, joined);
        None
    }
}

macro_rules! forward_to_pointee {
    ($($pointer:ty),*) => {$(
        impl<T: Tokenizer + ?Sized> Tokenizer for $pointer {
            type Error = T::Error;

            fn tokenize(&self, text: &str) -> Result<Vec<u32>, T::Error> {
                (**self).tokenize(text)
            }

            fn post_process(&self, ids: &mut Vec<u32>, add_special_tokens: bool) -> Result<(), T::Error> {
                (**self).post_process(ids, add_special_tokens)
            }

            fn pad_batch(&self, batch: &mut [Vec<u32>]) {
                (**self).pad_batch(batch);
            }

            fn mode(&self) -> Mode {
                (**self).mode()
            }

            fn is_safe_cut(&self, before: &str, next: char) -> bool {
                (**self).is_safe_cut(before, next)
            }

            fn reference_ids(&self, text: &str, add_special_tokens: bool) -> Option<Result<Vec<u32>, T::Error>> {
                (**self).reference_ids(text, add_special_tokens)
            }

            fn is_fast(&self) -> bool {
                (**self).is_fast()
            }

            fn truncation(&self) -> Option<(Keep, usize)> {
                (**self).truncation()
            }

            fn tokenize_in_parallel(&self, pieces: &[Segment<'_>]) -> Option<Result<Vec<Vec<u32>>, T::Error>> {
                (**self).tokenize_in_parallel(pieces)
            }
        }

        impl<T: PlainTokenizer + ?Sized> PlainTokenizer for $pointer {
            fn tokenize_plain(&self, text: &str) -> Result<Vec<u32>, T::Error> {
                (**self).tokenize_plain(text)
            }

            fn tokenize_joined(&self, segments: &[Segment<'_>]) -> Result<Vec<u32>, T::Error> {
                (**self).tokenize_joined(segments)
            }

            fn may_read_added_token(&self, text: &str, range: Range<usize>) -> Option<bool> {
                (**self).may_read_added_token(text, range)
            }

            fn ids_before_fault(&self, segments: &[Segment<'_>], joined: bool) -> Option<Vec<u32>> {
                (**self).ids_before_fault(segments, joined)
            }
        }
    )*};
}

forward_to_pointee!(&T, Box<T>, Arc<T>);
