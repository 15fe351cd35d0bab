//! The engines that run a `tokenizer.json`, and what they share: reading a pipeline's configuration
//! to derive its cut rule, and applying its template, truncation and padding.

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
