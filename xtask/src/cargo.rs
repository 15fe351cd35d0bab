//! Runs cargo on this workspace.

use std::path::Path;
use std::process::{Command, ExitStatus};

/// Why a command did not succeed.
#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    Start(std::io::Error),
    /// The child has already said why.
    Exit(ExitStatus),
}

pub(crate) fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

/// It keeps the working directory, so that the user's relative paths hold.
pub(crate) fn cargo(subcommand: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.arg(subcommand).arg("--manifest-path").arg(workspace().join("Cargo.toml"));
    // Build scripts that watch these would otherwise rerun between `cargo xtask` and plain `cargo`.
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    cargo
}

pub(crate) fn finish(command: &mut Command) -> Result<(), Failure> {
    let status = command.status().map_err(Failure::Start)?;
    if status.success() { Ok(()) } else { Err(Failure::Exit(status)) }
}
