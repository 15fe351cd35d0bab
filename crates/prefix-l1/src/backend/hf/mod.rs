//! The engines that run a `tokenizer.json`, and what they share: reading a pipeline's configuration
//! to derive its cut rule, and applying its template, truncation and padding.

/// The methods of `Tokenizer` that are the same for every engine that has a `finish` and `cuts`.
macro_rules! forward_to_finish_and_cuts {
    () => {
        fn post_process(
            &self,
            ids: &mut Vec<u32>,
            add_special_tokens: bool,
        ) -> Result<(), Self::Error> {
            self.finish.apply(ids, add_special_tokens)
        }

        fn pad_batch(&self, batch: &mut [Vec<u32>]) {
            self.finish.pad_batch(batch);
        }

        fn truncation(&self) -> Option<($crate::Keep, usize)> {
            self.finish.kept()
        }

        fn mode(&self) -> $crate::Mode {
            self.cuts.mode()
        }

        #[inline]
        fn is_safe_cut(&self, before: &str, next: char) -> bool {
            self.cuts.is_safe(before, next)
        }
    };
}

mod derive;
#[cfg(feature = "fastokens")]
pub(super) mod fastokens;
mod finish;
mod plain;
mod schema;
#[cfg(feature = "splintr")]
pub(super) mod splintr;
#[cfg(feature = "huggingface")]
pub(super) mod v0;
#[cfg(feature = "huggingface-v1")]
pub(super) mod v1;
mod vocabulary;
