//! The cache through its public API.

#![cfg(not(loom))]

mod api;
mod budget;
#[path = "../common/mod.rs"]
mod common;
#[cfg(all(
    feature = "fastokens",
    feature = "splintr",
    feature = "huggingface",
    feature = "huggingface-v1",
    feature = "tiktoken"
))]
mod engines;
mod eviction;
mod faults;
mod gateway;
mod passages;
mod reuse;
