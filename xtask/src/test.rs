//! `cargo xtask test`.
//!
//! A test that needs something from outside the repository is `#[ignore]`d, and says in its path
//! what: `real_data`, `hub_tokenizers`, `packaged_tokenizers`, `promtool`, `valgrind` or
//! `real_server`. It runs only if that is all there, and is otherwise reported as ignored. A
//! `real_server` test starts its own servers on free loopback ports, and stops them by their
//! process ids.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cargo::{Failure, cargo, finish};
use crate::tokenizers;

/// Every library feature. `--all-features` would also build the heavy benchmark peers.
const FEATURES: &str = "hotcache/full,hotcache/metrics,hotcache/huggingface,\
                        hotcache/huggingface-v1,hotcache/tiktoken,\
                        hotcache/fastokens,hotcache/splintr,hotcache/rayon,\
                        hotcache/allocator-api2,hotcache/near-cache-serde,hotcache/near-cache-tls";
const SERVER: &str = "valkey-server or redis-server on the PATH: `apt install redis-server`, or \
                      `micromamba install -c conda-forge valkey-server`";
const MODELLED: [&str; 6] =
    ["thread-slots", "cache-scheduler", "dualcache-ff", "pattern-cache", "slab-tls", "tlcache"];

pub(crate) fn run(args: &[OsString]) -> Result<(), Failure> {
    let data = data_dir(args)?;
    let installed = |program| Command::new(program).arg("--version").output().is_ok();
    let needs = [
        ("real_data", data.is_some(), "--data DIR"),
        ("hub_tokenizers", tokenizers::fetch(), "curl and access to huggingface.co"),
        ("packaged_tokenizers", tokenizers::have_packaged(), "the files that .ci/install unpacks"),
        ("promtool", installed("promtool"), "promtool on the PATH"),
        ("valgrind", installed("valgrind"), "valgrind on the PATH"),
        ("real_server", installed("valkey-server") || installed("redis-server"), SERVER),
    ];
    let unmet: Vec<_> = needs.iter().filter(|(_, met, _)| !met).collect();

    let test = || {
        let mut test = cargo_test();
        test.args(["--workspace", "--features", FEATURES]);
        test.envs(data.iter().map(|dir| ("HOTCACHE_DATA", dir)));
        test
    };
    if unmet.is_empty() {
        finish(test().args(["--", "--include-ignored"]))?;
    } else {
        finish(&mut test())?;
        let skips = unmet.iter().flat_map(|(name, ..)| ["--skip", name]);
        finish(test().args(["--tests", "--", "--ignored"]).args(skips))?;
    }
    finish(&mut loom_models())?;

    for (name, _, need) in unmet {
        eprintln!("note: the `{name}` tests stay ignored: they need {need}");
    }
    Ok(())
}

/// Set up for a quick first build, unless the user's environment says otherwise.
fn cargo_test() -> Command {
    let quick = [
        ("CARGO_INCREMENTAL", "0"),
        // A panic still names its line.
        ("CARGO_PROFILE_DEV_DEBUG", "false"),
        // Read by the build of jemalloc, a benchmark peer that no test times.
        ("EXTRA_CFLAGS", "-O0"),
    ];
    let mut test = cargo("test");
    test.envs(quick.into_iter().filter(|(name, _)| std::env::var_os(name).is_none()));
    test
}

fn loom_models() -> Command {
    let mut test = cargo_test();
    test.args(MODELLED.iter().flat_map(|name| ["--package", name]));
    test.args(["--lib", "--test", "loom", "loom_"]).env("RUSTFLAGS", "--cfg loom");
    // It would take precedence over `RUSTFLAGS`, and no model would be built.
    test.env_remove("CARGO_ENCODED_RUSTFLAGS");
    test
}

/// Absolute, because each test runs in its own crate's folder.
fn data_dir(args: &[OsString]) -> Result<Option<PathBuf>, Failure> {
    let joined = args.first().and_then(|arg| arg.to_str()?.strip_prefix("--data="));
    let dir = match (args, joined) {
        ([], _) => return Ok(None),
        ([_], Some(dir)) => Path::new(dir),
        ([flag, dir], _) if flag == "--data" => Path::new(dir),
        _ => return Err(Failure::Usage(format!("test takes only --data DIR, not {args:?}"))),
    };
    match std::path::absolute(dir) {
        Ok(dir) if dir.is_dir() => Ok(Some(dir)),
        _ => Err(Failure::Usage(format!("{}: not a folder", dir.display()))),
    }
}
