//! What the released tests and examples leave unsaid: each type's traits, auto traits included, and
//! the few functions that they never call. `.ci/api` compiles it.

use std::convert::Infallible;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

trait Shared: Send + Sync + Unpin {}
impl<T: Send + Sync + Unpin> Shared for T {}

trait Plain: Shared + UnwindSafe + RefUnwindSafe {}
impl<T: Shared + UnwindSafe + RefUnwindSafe> Plain for T {}

macro_rules! implement {
    ($first:ident $(+ $more:ident)*: $($type:ty,)+) => {
        const _: fn() = || {
            fn check<T: $first $(+ $more)*>() {}
            $(check::<$type>();)+
        };
    };
}

struct Bytes;

impl prefix_l1::Tokenizer for Bytes {
    type Error = Infallible;

    fn tokenize(&self, _: &str) -> Result<Vec<u32>, Infallible> {
        Ok(Vec::new())
    }
}

implement! { Plain + Copy + Eq + Hash + Default:
    pattern_cache::Options,
}
implement! { Plain + Copy + Eq + Hash:
    cache_metrics::Cause,
    slab_tls::Epoch,
    slab_tls::Handle<u64>,
}
implement! { Plain + Copy + Eq + Default:
    dualcache_ff::Stats,
    prefix_l1::KeyMode,
    prefix_l1::Stats,
    slab_tls::CloseReport,
    slab_tls::Counters,
    tlcache::Stats,
}
implement! { Plain + Copy + Eq:
    cache_metrics::Capacity,
    dualcache_ff::Compute<u64>,
    dualcache_ff::NextPoll,
    pattern_cache::DeferredEvictions,
    pattern_cache::Match<'static>,
    pattern_cache::PatternEvictions,
    pattern_cache::PutError,
    pattern_cache::ResultEvictions,
    pattern_cache::Scope,
    slab_tls::AllocError,
    slab_tls::ClassStats,
    slab_tls::EpochError,
    slab_tls::EpochStats,
    slab_tls::HandleError,
    tlcache::ConfigError,
}
implement! { Plain + Copy + Default:
    tlcache::DropItems,
}
implement! { Plain + Copy:
    cache_metrics::Figure,
    cache_metrics::Value,
    pattern_cache::Capacity,
    pattern_cache::DeferredCapacity,
    pattern_cache::DeferredMetrics,
    pattern_cache::Metrics,
    pattern_cache::PatternMetrics,
    pattern_cache::ResultMetrics,
    slab_tls::ConfigError,
}
implement! { Plain + Clone + Eq:
    cache_metrics::RegisterError,
    dualcache_ff::ConfigError,
    dualcache_ff::WorkerError,
    pattern_cache::Error,
    pattern_cache::MatchResult<'static>,
    prefix_l1::ConfigError,
    prefix_l1::Mode,
    prefix_l1::Reason,
    slab_tls::Stats,
}
implement! { Plain + Clone + Default:
    cache_metrics::Snapshot,
    dualcache_ff::DefaultHashBuilder,
    pattern_cache::Config,
    slab_tls::Builder,
}
implement! { Plain + Clone:
    dualcache_ff::DefaultHasher,
    dualcache_ff::DualCacheFF<u64, u64>,
    pattern_cache::ConfigError,
    pattern_cache::Pattern,
}
implement! { Plain + Default:
    cache_metrics::Tally,
    pattern_cache::PatternCache,
    slab_tls::Slab,
}
implement! { Plain:
    pattern_cache::Matches<'static, 'static>,
    pattern_cache::Split<'static, 'static>,
    prefix_l1::Builder<Bytes>,
    slab_tls::SlabBox<'static, u64>,
    slab_tls::SlabRef<'static, u64>,
    tlcache::CacheBuilder<Box<u64>>,
}
implement! { Shared + Clone + Default:
    cache_metrics::Registry,
}
implement! { Shared + Default:
    cache_metrics::Counter,
    tlcache::Pool<u64>,
}
implement! { Shared:
    dualcache_ff::Builder<u64, u64>,
    dualcache_ff::Daemon<u64, u64>,
    dualcache_ff::Iter<'static, u64, u64>,
    prefix_l1::EncodeError,
    prefix_l1::LoadError,
    prefix_l1::PrefixCache<Bytes>,
    prefix_l1::PrefixCache<prefix_l1::HuggingFace>,
    prefix_l1::PrefixCache<prefix_l1::HuggingFaceV1>,
    prefix_l1::PrefixCache<prefix_l1::Tiktoken>,
    thread_slots::Builder<u64>,
    thread_slots::ThreadSlots<u64>,
    tlcache::Builder<u64>,
    tlcache::OwnedPooled<u64>,
    tlcache::Pooled<'static, u64>,
}
implement! { Send + Unpin + UnwindSafe + Default:
    tlcache::ThreadLocalCache<Box<u64>>,
}
implement! { Send + Unpin + UnwindSafe:
    dualcache_ff::Worker<u64, u64>,
}
implement! { Unpin:
    thread_slots::SlotGuard<'static, u64>,
}

const _: fn(cache_metrics::Cause) -> &'static str = cache_metrics::Cause::as_str;
const _: fn(&cache_metrics::Snapshot, cache_metrics::Cause) -> u64 =
    cache_metrics::Snapshot::evictions;
const _: fn(&pattern_cache::PatternCache) -> bool = pattern_cache::PatternCache::is_empty;
const _: fn(&pattern_cache::Match<'static>) -> usize = pattern_cache::Match::end;
const _: fn() = thread_slots::barrier::light;
const _: fn(thread_slots::Builder<u64>, bool) -> thread_slots::Builder<u64> =
    thread_slots::Builder::background_registration;
