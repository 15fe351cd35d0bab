//! Where tests find the files that are not in the repository.

use std::path::{Path, PathBuf};

/// The folder given to `cargo xtask test --data`.
///
/// # Panics
/// If there is none: a test that needs data is ignored without it, and never passes.
pub fn data_dir() -> PathBuf {
    std::env::var_os("HOTCACHE_DATA").expect("this test needs `cargo xtask test --data DIR`").into()
}

/// The `tokenizer.json` that `cargo xtask test` fetched under `name`.
///
/// # Panics
/// If it has not been fetched.
pub fn tokenizer_file(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../target/tokenizers")
        .join(format!("{name}.json"));
    assert!(path.is_file(), "{} is missing: `cargo xtask test` fetches it", path.display());
    path
}
