#![doc = include_str!("../README.md")]
#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "cache-metrics")]
#[doc(inline)]
pub use cache_metrics;
#[cfg(feature = "dualcache-ff")]
#[doc(inline)]
pub use dualcache_ff;
#[cfg(feature = "macros")]
#[doc(inline)]
pub use dualcache_ff::memoize;
#[cfg(feature = "near-cache")]
#[doc(inline)]
pub use near_cache;
#[cfg(feature = "pattern-cache")]
#[doc(inline)]
pub use pattern_cache;
#[cfg(feature = "prefix-l1")]
#[doc(inline)]
pub use prefix_l1;
#[cfg(feature = "slab-tls")]
#[doc(inline)]
pub use slab_tls;
#[cfg(feature = "tlcache")]
#[doc(inline)]
pub use tlcache;
