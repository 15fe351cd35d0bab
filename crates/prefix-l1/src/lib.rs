#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

#[cfg(any(feature = "huggingface", feature = "huggingface-v1", feature = "tiktoken"))]
mod backend;
mod boundary;
mod builder;
mod cache;
mod mode;
mod request;
mod resume;
mod stats;
mod store;
mod tokenizer;

#[cfg(feature = "huggingface")]
pub use backend::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use backend::HuggingFaceV1;
#[cfg(feature = "tiktoken")]
pub use backend::Tiktoken;
#[cfg(any(feature = "huggingface", feature = "huggingface-v1", feature = "tiktoken"))]
pub use backend::{EncodeError, LoadError};
pub use builder::{Builder, ConfigError, KeyMode};
pub use cache::PrefixCache;
pub use mode::{Mode, Reason};
pub use stats::Stats;
pub use tokenizer::Tokenizer;
