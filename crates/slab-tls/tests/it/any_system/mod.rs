//! What holds wherever the memory comes from. The parent module's `builder` decides that.

mod boxes;
#[cfg(feature = "allocator-api2")]
mod collections;
mod epochs;
mod growing;
mod handles;
mod limits;
mod model;
mod regions;
mod scopes;
mod space;

use slab_tls::{Builder, Epoch, Slab, SlabBox};

use super::builder;

const SLAB_BYTES: u64 = 4096;

/// 32 of these fill a slab.
type Object = [u64; 16];

/// The defaults, no cache, and a cache so small that its slow paths run all the time.
fn builders() -> Vec<Builder> {
    vec![
        builder(),
        #[cfg(feature = "tls-cache")]
        builder().thread_cache(false),
        #[cfg(feature = "tls-cache")]
        builder().cache_capacity(5).bypass_threshold(0.3).bypass_window(7).bypass_length(11),
    ]
}

fn slabs() -> impl Iterator<Item = Slab> {
    builders().into_iter().map(|builder| builder.build().unwrap())
}

fn fill(slab: &Slab, epoch: Epoch, count: u64) -> Vec<SlabBox<'_, Object>> {
    (0..count).map(|stamp| slab.alloc(epoch, [stamp; 16]).unwrap()).collect()
}

fn address<T: ?Sized>(object: &T) -> usize {
    std::ptr::from_ref(object).addr()
}
