//! The state behind a cache, which its handles, its sets and its upkeep share.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use cache_metrics::Tally;
use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState;
use thread_slots::ThreadSlots;

use crate::engine::{Origin, Slots};
use crate::local::{Captures, Lease, Question, Replicas};
use crate::metrics::Counts;
use crate::store::{Alarm, Patterns, Results};
use crate::sync::Mutex;
use crate::{Config, Haystack, MatchResult, PutError};

pub(crate) struct Shared {
    pub(crate) config: Config,
    pub(crate) hasher: RandomState,
    /// Each thread's replicas, and its hits on them.
    pub(crate) threads: ThreadSlots<Replicas, Tally>,
    pub(crate) patterns: Patterns,
    pub(crate) results: Results,
    pub(crate) alarm: Arc<Alarm>,
    pub(crate) counts: Counts,
    /// The part of the pattern budget that is scratch.
    pub(crate) scratch_bytes: CachePadded<AtomicUsize>,
    /// Held by whoever evicts or clears, so that each finishes what it began.
    pub(crate) upkeep: Mutex<()>,
}

// No user code runs while any of it is half written.
impl UnwindSafe for Shared {}
impl RefUnwindSafe for Shared {}

impl Shared {
    pub(crate) fn new(config: Config) -> Self {
        let alarm = Arc::default();
        Self {
            hasher: RandomState::default(),
            threads: ThreadSlots::builder(Replicas::default)
                .background_registration(config.enabled)
                .build(),
            patterns: Patterns::new(&config, &alarm),
            results: Results::new(&config, &alarm),
            alarm,
            counts: Counts::default(),
            scratch_bytes: CachePadded::default(),
            upkeep: Mutex::new(()),
            config,
        }
    }

    pub(crate) fn get_result(
        self: &Arc<Self>,
        lease: &Lease,
        input: &[u8],
    ) -> Option<(Origin, Slots)> {
        if !Arc::ptr_eq(self, &lease.shared) {
            self.counts.get_errors.increment();
            log::warn!("a match result was not looked up: {}", PutError::WrongCache);
            return None;
        }
        if !self.results.accepts(input) {
            return None;
        }
        let probe = self.results.probe(&lease.origin, lease.entry.key.hash, input);
        Some(Captures::answer(self.results.get(&probe, Captures::from_outcome)?, lease))
    }

    pub(crate) fn put_result<H: Haystack + ?Sized>(
        self: &Arc<Self>,
        lease: &Lease,
        input: &H,
        result: &MatchResult<'_, H>,
    ) -> Result<bool, PutError> {
        let error = if !Arc::ptr_eq(self, &lease.shared) {
            PutError::WrongCache
        } else if result.origin.key != lease.entry.key {
            PutError::WrongPattern
        } else if !result.is_first || (!std::ptr::eq(result.input, input) && result.input != input)
        {
            PutError::WrongInput
        } else {
            let (results, input) = (&self.results, input.as_ref());
            let outcome = || Captures::to_outcome(&result.slots);
            return Ok(results.accepts(input) && results.put(&lease.origin, input, outcome()));
        };
        self.counts.put_errors.increment();
        log::warn!("a match result was refused: {error}");
        Err(error)
    }
}
