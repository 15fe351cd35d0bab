//! What the store is asked for, and what it answers.

use super::page::ShardId;
use super::space::Lease;
use crate::class::SLAB_BYTES;
use crate::system::Backend;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Config {
    pub(crate) backend: Backend,
    pub(crate) limit_bytes: Option<usize>,
    pub(crate) warm_limit_bytes: usize,
    pub(crate) huge_pages: bool,
}

impl Config {
    pub(crate) fn keeps_warm(&self) -> bool {
        self.warm_limit_bytes >= SLAB_BYTES
    }
}

/// What an epoch asks for.
pub(crate) struct Growth<'a> {
    /// How many slabs it would like if they are warm, and if they are cold. It gets at least one.
    pub(crate) warm: usize,
    pub(crate) cold: usize,
    /// Whether a whole huge page would do in place of the cold ones.
    pub(crate) huge: bool,
    pub(crate) near: ShardId,
    /// Where a large epoch keeps its lease.
    pub(crate) lease: Option<&'a mut Option<Lease>>,
    pub(crate) within_limit: bool,
}

/// What to do with slabs that come back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    IfWanted,
    Never,
}

/// What became of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub(crate) warm: usize,
    pub(crate) released: usize,
}
