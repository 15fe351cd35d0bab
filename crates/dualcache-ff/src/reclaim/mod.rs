//! Epoch reclamation: frees what has left a table once no reader can see it.
//!
//! Each reader has a record, which holds the last epoch that it has seen and whether it is reading.
//! To enter, it marks the record, runs the light fence and loads the epoch. If that has changed, it
//! records the new one and runs a full fence. It leaves by clearing the mark with `Release`.
//!
//! A shard stamps the garbage that it has unlinked with the epoch, under the ledger's lock. The next
//! epoch begins under that lock too. A scan then runs a full fence, and finds of each record that:
//!
//! - its epoch is later than the stamp, so the reader acquired that epoch and with it the unlinking;
//! - or it is *dormant*: unmarked, and older than an epoch that a heavy fence has followed. By that
//!   fence the reader's next entry finds the epoch changed, and so runs the full fence, which pairs
//!   with the scan's. A new record is dormant, and its holder can make it so at any time;
//! - or it may be reading, and the garbage waits.
//!
//! So busy readers and sleeping ones cost no heavy fence. Only one that has just stopped reading
//! does, and only once garbage has gathered.

mod epochs;
mod limbo;
mod readers;

pub(crate) use epochs::{Epochs, Limits};
pub(crate) use limbo::{Limbo, Remains};
pub(crate) use readers::{Caller, EpochGuard, PooledReader, Reader, Readers};
