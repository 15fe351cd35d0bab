//! Slabs of memory, with no knowledge of what they are used for.
//!
//! From the top down: the `store` enforces the limit and keeps as many slabs warm as `demand` has
//! earned. It finds them in `space`, which cuts `run`s into `chunk`s. A `page` is one slab's address,
//! and leads to its metadata. Blocks that are too large for a chunk lie outside the runs, and wait
//! among the `warm_blocks` between uses.
//!
//! A [`Page`], [`Span`] or [`Slot`] is a bare pointer into a run. The rule that makes their methods
//! safe is that none is used once its slab has been given back, or its store dropped.

mod bits;
mod chunk;
mod demand;
mod page;
mod request;
mod run;
mod slot;
mod space;
mod store;
mod warm_blocks;
mod words;

pub(crate) use self::bits::lowest_bits;
pub(crate) use self::chunk::{CHUNK_SLABS, SLABS_BEFORE_HUGE};
pub(crate) use self::demand::PERIOD;
pub(crate) use self::page::{
    Chain, Dropper, Link, MAX_SLOTS, Page, RUN_SLABS, ShardId, Span, Tenant,
};
pub(crate) use self::request::{Config, Growth, Keep, Outcome};
pub(crate) use self::slot::{Batch, Slot};
pub(crate) use self::space::{Lease, MAX_RUNS};
pub(crate) use self::store::Pages;
pub(crate) use self::words::{GENERATION_SHIFT, Marks, generation_of};
