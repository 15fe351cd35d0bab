//! The tokenizers that come with the crate, and the rules for cutting their input.

// The back ends share these modules, and each needs only a part of them.
#![cfg_attr(
    not(all(
        feature = "fastokens",
        feature = "huggingface",
        feature = "huggingface-v1",
        feature = "splintr",
        feature = "tiktoken"
    )),
    allow(dead_code)
)]

mod error;
#[cfg(any(
    feature = "fastokens",
    feature = "huggingface",
    feature = "huggingface-v1",
    feature = "splintr"
))]
mod hf;
mod join;
mod load;
#[cfg(any(feature = "fastokens", feature = "tiktoken"))]
mod ranks;
mod rule;
#[cfg(feature = "tiktoken")]
mod tiktoken;

pub use self::error::{EncodeError, LoadError};
#[cfg(feature = "fastokens")]
pub use self::hf::fastokens::Fastokens;
#[cfg(feature = "splintr")]
pub use self::hf::splintr::Splintr;
#[cfg(feature = "huggingface")]
pub use self::hf::v0::HuggingFace;
#[cfg(feature = "huggingface-v1")]
pub use self::hf::v1::HuggingFaceV1;
#[cfg(feature = "tiktoken")]
pub use self::tiktoken::Tiktoken;
