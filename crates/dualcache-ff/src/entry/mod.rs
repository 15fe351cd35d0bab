//! One entry: its hash, its lifetime, the node that holds it, and that node's memory.

mod chunks;
pub(crate) mod expiry;
pub(crate) mod hash;
pub(crate) mod node;
pub(crate) mod pool;
pub(crate) mod simd;
pub(crate) mod time;
