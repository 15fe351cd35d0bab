//! The `tokenizer.json` files in `target/tokenizers`, for tests and benchmarks.

use std::io;
use std::path::PathBuf;
use std::process::Command;

use crate::cargo::workspace;

const HUB: [(&str, &str); 6] = [
    ("openai-community", "gpt2"),
    ("FacebookAI", "roberta-base"),
    ("google-bert", "bert-base-uncased"),
    ("google-t5", "t5-small"),
    ("FacebookAI", "xlm-roberta-base"),
    ("HuggingFaceTB", "SmolLM2-135M-Instruct"),
];
/// `.ci/install` takes these from Python packages.
const PACKAGED: [&str; 2] = ["deepseek", "llama2"];

/// Downloads the files that are missing, and says whether all are there now.
pub(crate) fn fetch() -> bool {
    HUB.iter().all(|(owner, model)| {
        let fetched = if path(model).is_file() { Ok(()) } else { download(owner, model) };
        fetched.inspect_err(|cause| eprintln!("warning: cannot fetch {model}: {cause}")).is_ok()
    })
}

pub(crate) fn have_packaged() -> bool {
    PACKAGED.iter().all(|name| path(name).is_file())
}

fn folder() -> PathBuf {
    workspace().join("target/tokenizers")
}

fn path(name: &str) -> PathBuf {
    folder().join(format!("{name}.json"))
}

fn download(owner: &str, model: &str) -> io::Result<()> {
    eprintln!("Fetching the {model} tokenizer");
    std::fs::create_dir_all(folder())?;
    // An interrupted download must not pass for a whole one.
    let partial = path(model).with_extension("partial");
    let status = Command::new("curl")
        .args(["--fail", "--silent", "--show-error", "--location", "--retry", "2"])
        .args(["--connect-timeout", "15", "--max-time", "300", "--output"])
        .arg(&partial)
        .arg(format!("https://huggingface.co/{owner}/{model}/resolve/main/tokenizer.json"))
        .status()
        .map_err(|cause| io::Error::other(format!("cannot run curl: {cause}")))?;
    if !status.success() {
        return Err(io::Error::other(format!("curl ended with {status}")));
    }
    std::fs::rename(partial, path(model))
}
