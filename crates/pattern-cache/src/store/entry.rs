//! One pattern, compiled or refused.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use super::Stamp;
use crate::engine::{Key, Program, arc_bytes, arc_str_bytes};
use crate::{Error, sync};

pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) program: Result<Arc<Program>, Error>,
    /// Whether it is in the pattern cache. Written under that cache's lock.
    pub(super) stored: sync::AtomicBool,
    pub(crate) leases: sync::AtomicUsize,
    /// Its own size. Written under the pattern cache's lock.
    pub(super) bytes: AtomicUsize,
    /// The size of the leases and the scratch in the threads' replicas.
    pub(crate) replica_bytes: AtomicUsize,
    last_used: AtomicU64,
    /// Whether a handle has used it, unstored, since the last check for a leak.
    used_unstored: AtomicBool,
}

impl Entry {
    pub(super) fn compile(key: Key) -> Self {
        let program = Program::compile(&key).map(Arc::new);
        let bytes = match &program {
            Ok(program) => program.bytes(),
            Err(Error::Syntax { message }) => arc_str_bytes(message),
            Err(_) => 0,
        };
        Self {
            bytes: AtomicUsize::new(arc_bytes::<Self>() + key.heap_bytes() + bytes),
            key,
            program,
            stored: sync::AtomicBool::new(false),
            leases: sync::AtomicUsize::new(0),
            replica_bytes: AtomicUsize::new(0),
            last_used: AtomicU64::new(0),
            used_unstored: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn is_stored(&self) -> bool {
        self.stored.load(Relaxed)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// What its eviction frees.
    pub(super) fn bytes_with_replicas(&self) -> usize {
        self.bytes() + self.replica_bytes.load(Relaxed)
    }

    pub(super) fn last_used(&self) -> Stamp {
        self.last_used.load(Relaxed)
    }

    /// Records a handle's use while it is not stored, which shows that the handle is no leak.
    #[inline]
    pub(crate) fn note_unstored_use(&self) {
        if !self.used_unstored.load(Relaxed) {
            self.used_unstored.store(true, Relaxed);
        }
    }

    /// Whether there has been such a use since the last call.
    pub(super) fn take_unstored_use(&self) -> bool {
        self.used_unstored.swap(false, Relaxed)
    }

    pub(crate) fn touch(&self, now: Stamp) {
        if self.last_used() < now {
            self.last_used.store(now, Relaxed);
        }
    }
}
