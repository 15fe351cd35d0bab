//! What the workspace's tests share.

mod files;
mod heap;
mod ledger;
mod process;
mod promtool;
mod threads;
mod watchdog;

pub use files::{data_dir, tokenizer_file};
pub use heap::Heap;
pub use ledger::{DropLedger, Tracked};
#[cfg(unix)]
pub use process::in_forked_child;
pub use process::in_own_process;
pub use promtool::promtool_check;
pub use threads::{Worker, eventually};
pub use watchdog::watchdog;
