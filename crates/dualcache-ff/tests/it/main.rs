//! The cache through its public API.
#![cfg(all(not(loom), feature = "std"))]

mod basics;
mod batches;
mod capacity;
mod compute;
mod config;
mod daemon;
mod expiry;
mod listening;
mod loading;
mod model;
mod offer;
mod outcomes;
mod pins;
mod policy;
mod readers;
mod real_data;
mod refresh;
mod retain;
mod support;
mod threads;
mod user_code;
mod weights;
