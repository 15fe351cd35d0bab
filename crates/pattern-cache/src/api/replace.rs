//! What takes the place of a match.

use std::borrow::Cow;

use crate::{Haystack, MatchResult, Matches};

/// Makes the text that replaces a match. It is [`regex::Replacer`] for this crate's results.
///
/// - Text is a template for [`MatchResult::expand`].
/// - [`regex::NoExpand`] and [`regex::bytes::NoExpand`] are taken as they are.
/// - A closure gets each match, and may use the cache.
///
/// ```
/// use pattern_cache::{MatchResult, PatternCache};
///
/// let word = PatternCache::new().get_or_compile(r"(\w)(\w*)")?;
/// assert_eq!(word.replace("to be", "$2$1"), "ot be");
/// assert_eq!(word.replace("to be", regex::NoExpand("$2")), "$2 be");
/// let title = |word: &MatchResult<'_>| word[1].to_uppercase() + &word[2];
/// assert_eq!(word.replace_all_with("to be", title), "To Be");
/// # Ok::<(), pattern_cache::Error>(())
/// ```
pub trait Replacer<H: Haystack + ?Sized = str> {
    /// Appends the replacement for `found` to `out`.
    fn replace_append(&mut self, found: &MatchResult<'_, H>, out: &mut H::Owned);

    /// The replacement, if it is the same for every match. That spares the search for groups.
    fn no_expansion(&mut self) -> Option<Cow<'_, H>> {
        None
    }
}

pub(super) fn replace<'h, H: Haystack + ?Sized>(
    mut matches: Matches<'_, 'h, H>,
    input: &'h H,
    limit: usize,
    mut replacer: impl Replacer<H>,
) -> Cow<'h, H> {
    if let Some(fixed) = replacer.no_expansion() {
        let found = matches.blank(false);
        return splice(&mut matches, found, input, limit, |_, out| fixed.append_to(out));
    }
    let found = matches.blank(true);
    splice(&mut matches, found, input, limit, |found, out| replacer.replace_append(found, out))
}

fn splice<'h, H: Haystack + ?Sized>(
    matches: &mut Matches<'_, 'h, H>,
    mut found: MatchResult<'h, H>,
    input: &'h H,
    limit: usize,
    mut append: impl FnMut(&MatchResult<'h, H>, &mut H::Owned),
) -> Cow<'h, H> {
    let (len, mut output, mut copied) = (input.as_ref().len(), None, 0);
    for _ in 0..if limit == 0 { usize::MAX } else { limit } {
        let Some(range) = matches.fill(&mut found) else { break };
        let output = output.get_or_insert_with(|| H::buffer(len));
        input[copied..range.start].append_to(output);
        append(&found, output);
        copied = range.end;
    }
    let Some(mut output) = output else { return Cow::Borrowed(input) };
    input[copied..len].append_to(&mut output);
    Cow::Owned(output)
}

/// A template of either kind. `&H` itself cannot be a replacer for every `H`, beside the closures.
pub(super) struct Template<'t, H: ?Sized>(pub(super) &'t H);

impl<H: Haystack + ?Sized> Replacer<H> for Template<'_, H> {
    fn replace_append(&mut self, found: &MatchResult<'_, H>, out: &mut H::Owned) {
        found.expand(self.0, out);
    }

    fn no_expansion(&mut self) -> Option<Cow<'_, H>> {
        without_groups(self.0)
    }
}

fn without_groups<H: Haystack + ?Sized>(template: &H) -> Option<Cow<'_, H>> {
    (!template.as_ref().contains(&b'$')).then_some(Cow::Borrowed(template))
}

macro_rules! template {
    ($haystack:ty: $($template:ty $(where const $len:ident)?),+) => {$(
        impl$(<const $len: usize>)? Replacer<$haystack> for $template {
            fn replace_append(
                &mut self,
                found: &MatchResult<'_, $haystack>,
                out: &mut <$haystack as ToOwned>::Owned,
            ) {
                found.expand(&self[..], out);
            }

            fn no_expansion(&mut self) -> Option<Cow<'_, $haystack>> {
                without_groups(&self[..])
            }
        }
    )+};
}

template!(str: &str, String, &String, Cow<'_, str>, &Cow<'_, str>);
template!([u8]: &[u8], Vec<u8>, &Vec<u8>, Cow<'_, [u8]>, &Cow<'_, [u8]>);
template!([u8]: [u8; N] where const N, &[u8; N] where const N);

macro_rules! fixed_and_closure {
    ($haystack:ty, $owned:ty, $fixed:ty, $append:ident) => {
        impl Replacer<$haystack> for $fixed {
            fn replace_append(&mut self, _: &MatchResult<'_, $haystack>, out: &mut $owned) {
                out.$append(self.0);
            }

            fn no_expansion(&mut self) -> Option<Cow<'_, $haystack>> {
                Some(Cow::Borrowed(self.0))
            }
        }

        impl<F, T> Replacer<$haystack> for F
        where
            F: FnMut(&MatchResult<'_, $haystack>) -> T,
            T: AsRef<$haystack>,
        {
            fn replace_append(&mut self, found: &MatchResult<'_, $haystack>, out: &mut $owned) {
                out.$append(self(found).as_ref());
            }
        }
    };
}

fixed_and_closure!(str, String, regex::NoExpand<'_>, push_str);
fixed_and_closure!([u8], Vec<u8>, regex::bytes::NoExpand<'_>, extend_from_slice);
