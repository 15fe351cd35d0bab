//! Epoch reclamation: frees what has left a table once no reader can see it.
//!
//! A reader checks in by copying the epoch to its own record and running the light fence, and
//! checks out by clearing the record with `Release`. A shard stamps the garbage that it has unlinked
//! with the epoch, under the ledger's lock. Sealing begins the next epoch under that lock too, and
//! then runs the heavy fence. From then on, for each reader, either:
//!
//! - its check-in is not yet visible, so by the fences its read sees every unlinking; or
//! - its record has a later epoch than the stamp, so it acquired that epoch and with it the
//!   unlinkings; or
//! - its record has the stamp or an earlier epoch, and the garbage waits until that changes.
//!
//! A thread that is not inside a read has a clear record, and holds nothing back.

mod epochs;
mod limbo;
mod pool;
mod readers;

pub(crate) use epochs::{Epochs, Limits};
pub(crate) use limbo::{Limbo, Unreachable};
pub(crate) use readers::{Caller, Lease, Pin, Reader, Readers};
