//! Starts real Valkey or Redis servers for a test or a benchmark. Whatever goes wrong is a panic.

mod cluster;
mod sentinel;
mod server;
mod wait;

pub use cluster::Cluster;
pub use sentinel::Monitored;
pub use server::{MISSING, Port, Server, program};
