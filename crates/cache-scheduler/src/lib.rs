#![doc = include_str!("../README.md")]
#![deny(clippy::print_stdout, clippy::print_stderr)]
#![deny(unsafe_code)]

mod agenda;
mod flag;
mod queue;
mod scheduler;
#[allow(unsafe_code)]
mod system;
mod task;

pub use task::Task;
