//! Quiescent-state reclamation: frees what has left the index once no reader can see it.
//!
//! A reader checks in by copying the epoch to its own record and running the light fence, and
//! checks out by clearing the record with `Release`. To seal a bag of unlinked garbage, maintenance
//! advances the epoch and runs the heavy fence. From then on, for each reader, either:
//!
//! - its check-in is not yet visible, so by the fences its read sees every unlinking; or
//! - its record has a later epoch than the bag's, so it acquired the advance and with it the
//!   unlinkings; or
//! - its record has the bag's epoch or an earlier one, and the bag waits until that changes.
//!
//! A thread that is not inside a read has a clear record, and holds nothing back.

mod limbo;
mod readers;

pub(crate) use limbo::{Bag, Limbo};
pub(crate) use readers::{Caller, Lease, Pin, Reader, Readers};
