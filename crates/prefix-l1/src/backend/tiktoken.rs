//! OpenAI's vocabularies, on tiktoken-rs.

use std::collections::HashSet;
use std::fmt;

use tiktoken_rs::{CoreBPE, ENDOFPROMPT, ENDOFTEXT, FIM_MIDDLE, FIM_PREFIX, FIM_SUFFIX};

use super::error::Cause;
use super::rule::{AddedTokens, Rule, Split};
use crate::{EncodeError, LoadError, Mode, Tokenizer};

/// OpenAI's tokenizers, with the vocabularies that `tiktoken-rs` ships.
///
/// The ids are those of its `encode_with_special_tokens`: a special token spelled out in the text,
/// such as `<|endoftext|>`, becomes its id. These tokenizers have no template, so
/// `add_special_tokens` changes nothing.
pub struct Tiktoken {
    name: &'static str,
    engine: CoreBPE,
    special_tokens: HashSet<&'static str>,
    rule: Rule,
}

impl Tiktoken {
    /// `o200k_base`, the vocabulary of GPT-4o and later models.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    pub fn o200k() -> Result<Self, LoadError> {
        Self::new("o200k_base", tiktoken_rs::o200k_base(), &[ENDOFTEXT, ENDOFPROMPT])
    }

    /// `cl100k_base`, the vocabulary of GPT-3.5 and GPT-4.
    ///
    /// # Errors
    ///
    /// [`LoadError::Invalid`] if the engine cannot build it.
    pub fn cl100k() -> Result<Self, LoadError> {
        let special_tokens = [ENDOFTEXT, ENDOFPROMPT, FIM_PREFIX, FIM_MIDDLE, FIM_SUFFIX];
        Self::new("cl100k_base", tiktoken_rs::cl100k_base(), &special_tokens)
    }

    fn new(
        name: &'static str,
        engine: Result<CoreBPE, impl Into<Cause>>,
        special_tokens: &[&'static str],
    ) -> Result<Self, LoadError> {
        let mut added = AddedTokens::default();
        special_tokens.iter().for_each(|token| added.insert(token));
        Ok(Self {
            name,
            engine: engine.map_err(|cause| LoadError::Invalid(cause.into()))?,
            special_tokens: special_tokens.iter().copied().collect(),
            rule: Rule::new(Split::ByteLevel, added),
        })
    }
}

impl Tokenizer for Tiktoken {
    type Error = EncodeError;

    fn tokenize(&self, text: &str) -> Result<Vec<u32>, EncodeError> {
        // The engine's other entry points panic where this one returns an error.
        match self.engine.encode(text, &self.special_tokens) {
            Ok((ids, _)) => Ok(ids),
            Err(cause) => Err(EncodeError::Engine(cause.into())),
        }
    }

    fn mode(&self) -> Mode {
        Mode::L1
    }

    #[inline]
    fn is_safe_cut(&self, before: &str, next: char) -> bool {
        self.rule.is_safe_cut(before, next)
    }
}

impl fmt::Debug for Tiktoken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tiktoken").field(&self.name).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn special_tokens_are_all_of_the_engines() {
        for tokenizer in [Tiktoken::o200k().unwrap(), Tiktoken::cl100k().unwrap()] {
            assert_eq!(tokenizer.special_tokens, tokenizer.engine.special_tokens());
        }
    }
}
