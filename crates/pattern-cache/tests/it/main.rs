//! The cache through its public API. Tests that move the clock are unit tests.

#![cfg(not(loom))]

#[path = "../common/mod.rs"]
mod common;

mod ascii_classes;
mod config;
mod eviction;
#[cfg(unix)]
mod fork;
mod logging;
mod metrics;
mod oracle;
mod patterns;
mod query;
mod real_data;
mod results;
mod scanning;
mod sets;
