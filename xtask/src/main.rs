//! The workspace's commands. They only choose arguments and run cargo.

#![forbid(unsafe_code)]

mod bench;
mod cargo;
mod test;
mod tokenizers;

use std::process::ExitCode;

use cargo::Failure;

const USAGE: &str = "\
Usage: cargo xtask <COMMAND>

  bench [CRATE] [OPTIONS]  Measure the caches beside their peers (bench --help lists the options)
  test [--data DIR]        Run the tests and the loom models, and with DIR the real-data tests";

fn main() -> ExitCode {
    let mut args = std::env::args_os().skip(1);
    let command = args.next().unwrap_or_default();
    let args: Vec<_> = args.collect();
    let outcome = match command.to_str() {
        Some("bench") => bench::run(&args),
        Some("test") if !args.iter().any(|arg| arg == "--help" || arg == "-h") => test::run(&args),
        Some("test" | "help" | "--help" | "-h") => {
            println!("{USAGE}");
            Ok(())
        }
        Some("") => Err(Failure::Usage("no command given".into())),
        _ => Err(Failure::Usage(format!("unknown command {command:?}"))),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Usage(cause)) => {
            eprintln!("error: {cause}\n\n{USAGE}");
            ExitCode::from(2)
        }
        Err(Failure::Start(cause)) => {
            eprintln!("error: cannot run cargo: {cause}");
            ExitCode::FAILURE
        }
        Err(Failure::Exit(status)) => {
            let code = status.code().and_then(|code| u8::try_from(code).ok());
            ExitCode::from(code.unwrap_or_else(|| {
                eprintln!("error: the run ended with {status}");
                1
            }))
        }
    }
}
