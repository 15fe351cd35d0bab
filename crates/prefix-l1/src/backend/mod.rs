//! The tokenizers that come with the crate, and the rules for cutting their input.

mod error;
#[cfg(any(feature = "huggingface", feature = "huggingface-v1"))]
mod hf;
mod rule;
#[cfg(feature = "tiktoken")]
mod tiktoken;

pub use self::error::{EncodeError, LoadError};
#[cfg(feature = "huggingface")]
pub use self::hf::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use self::hf::HuggingFaceV1;
#[cfg(feature = "tiktoken")]
pub use self::tiktoken::Tiktoken;
