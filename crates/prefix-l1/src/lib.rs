#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

#[cfg(any(
    feature = "fastokens",
    feature = "huggingface",
    feature = "huggingface-v1",
    feature = "splintr",
    feature = "tiktoken"
))]
mod backend;
mod builder;
mod cache;
mod engine;
mod fit;
mod gap;
mod keep;
mod mode;
mod output;
mod passage;
mod prompt;
mod request;
mod segment;
mod stats;
mod store;
mod tokenizer;
mod walk;

#[cfg(feature = "fastokens")]
pub use backend::Fastokens;
#[cfg(feature = "huggingface")]
pub use backend::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use backend::HuggingFaceV1;
#[cfg(feature = "splintr")]
pub use backend::Splintr;
#[cfg(feature = "tiktoken")]
pub use backend::Tiktoken;
#[cfg(any(
    feature = "fastokens",
    feature = "huggingface",
    feature = "huggingface-v1",
    feature = "splintr",
    feature = "tiktoken"
))]
pub use backend::{EncodeError, LoadError};
pub use builder::{Builder, ConfigError, KeyMode};
pub use cache::PrefixCache;
pub use keep::Keep;
pub use mode::{Mode, Reason};
pub use segment::Segment;
pub use stats::Stats;
pub use tokenizer::{PlainTokenizer, Tokenizer};
