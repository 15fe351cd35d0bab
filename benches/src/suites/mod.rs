//! One suite of workloads and peers for each cache, behind the cargo feature of the same name.

#[cfg(feature = "dualcache-ff")]
pub mod dualcache_ff;
#[cfg(feature = "near-cache")]
pub mod near_cache;
#[cfg(feature = "pattern-cache")]
pub mod pattern_cache;
#[cfg(feature = "prefix-l1")]
pub mod prefix_l1;
#[cfg(feature = "slab-tls")]
pub mod slab_tls;
#[cfg(feature = "tlcache")]
pub mod tlcache;

use std::fmt;

use anyhow::{Result, bail};

use crate::Bench;

/// A crate that can be measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Suite {
    /// The key-value cache
    DualcacheFf,
    /// The tokenization cache
    PrefixL1,
    /// The regex cache
    PatternCache,
    /// The epoch allocator
    SlabTls,
    /// The object cache and pool
    Tlcache,
    /// The cache in front of Valkey or Redis
    NearCache,
}

impl Suite {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::DualcacheFf => "dualcache-ff",
            Self::PrefixL1 => "prefix-l1",
            Self::PatternCache => "pattern-cache",
            Self::SlabTls => "slab-tls",
            Self::Tlcache => "tlcache",
            Self::NearCache => "near-cache",
        }
    }

    #[allow(unreachable_patterns, unused_variables, reason = "the arms depend on features")]
    pub(crate) fn run(self, bench: &mut Bench) -> Result<()> {
        match self {
            #[cfg(feature = "dualcache-ff")]
            Self::DualcacheFf => dualcache_ff::run(bench),
            #[cfg(feature = "prefix-l1")]
            Self::PrefixL1 => prefix_l1::run(bench),
            #[cfg(feature = "pattern-cache")]
            Self::PatternCache => pattern_cache::run(bench),
            #[cfg(feature = "slab-tls")]
            Self::SlabTls => slab_tls::run(bench),
            #[cfg(feature = "tlcache")]
            Self::Tlcache => tlcache::run(bench),
            #[cfg(feature = "near-cache")]
            Self::NearCache => near_cache::run(bench),
            _ => bail!("this build lacks the suite; `cargo xtask bench` turns its feature on"),
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
