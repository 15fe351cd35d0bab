//! The cache through its public API.
#![cfg(all(not(loom), feature = "std"))]

mod basics;
mod batches;
mod bounded;
mod capacity;
mod compute;
mod config;
mod daemon;
mod expiry;
mod judging;
mod listener_backlog;
mod listener_rule;
mod listening;
mod loaders;
mod loading;
mod model;
mod offer;
mod outcomes;
mod pins;
mod policy;
mod readers;
mod real_data;
mod recency;
mod refresh;
mod retain;
mod small_calls;
mod support;
mod threads;
mod user_code;
mod weights;
