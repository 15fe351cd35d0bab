//! The program that `cargo xtask bench` builds and runs.

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match hotcache_benches::run(hotcache_benches::Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
