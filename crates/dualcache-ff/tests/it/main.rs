//! The cache through its public API.
#![cfg(all(not(loom), feature = "std"))]

mod basics;
mod capacity;
mod config;
mod daemon;
mod expiry;
mod loading;
mod model;
mod offer;
mod readers;
mod real_data;
mod support;
mod threads;
mod user_code;
