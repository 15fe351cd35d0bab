//! What the workspace's tests share.

mod files;
mod heap;
mod ledger;
mod promtool;
mod watchdog;

pub use files::{data_dir, tokenizer_file};
pub use heap::Heap;
pub use ledger::{DropLedger, Tracked};
pub use promtool::promtool_check;
pub use watchdog::watchdog;
