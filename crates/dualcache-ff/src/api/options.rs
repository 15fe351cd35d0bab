//! What the builder has been told, and whether that makes sense.

use core::time::Duration;

use crate::entry::expiry::Durations;
use crate::entry::time::Clock;
use crate::maintenance::{Callback, Settings};
use crate::shard::Delivery;
use crate::store::Rules;
use crate::{ConfigError, Policy};

const USUAL_INTERVAL: Duration = Duration::from_millis(10);
const QUICK_INTERVAL: Duration = Duration::from_millis(1);
const MAX_TIER_SLOTS: usize = 1 << 20;

pub(super) struct Options<K, V> {
    pub(super) capacity: Option<usize>,
    pub(super) policy: Policy,
    pub(super) tier_slots: [usize; 2],
    pub(super) threads: Option<usize>,
    pub(super) poll_interval: Option<Duration>,
    pub(super) flush_tick_threshold: u64,
    pub(super) durations: Durations,
    pub(super) rules: Rules<K, V>,
    pub(super) listener: Option<Callback<K, V>>,
    pub(super) listener_timeout: Duration,
    pub(super) clock: Option<Clock>,
}

impl<K, V> Default for Options<K, V> {
    fn default() -> Self {
        Self {
            capacity: None,
            policy: Policy::default(),
            tier_slots: [0, 0],
            threads: None,
            poll_interval: None,
            flush_tick_threshold: 4,
            durations: Durations::default(),
            rules: Rules::none(),
            listener: None,
            listener_timeout: Duration::from_secs(1),
            #[cfg(feature = "std")]
            clock: Some(Clock::System),
            #[cfg(not(feature = "std"))]
            clock: None,
        }
    }
}

impl<K, V> Options<K, V> {
    pub(super) fn delivery(&self, with_listener: Delivery) -> Delivery {
        if self.listener.is_some() { with_listener } else { Delivery::None }
    }

    /// Whether the user sees the daemon's work, and not only the memory that it frees.
    fn is_awaited(&self, delivery: Delivery) -> bool {
        delivery != Delivery::None || self.tier_slots != [0, 0]
    }

    /// Where nobody waits for the daemon it is woken late, so a short-lived cache never wakes it.
    pub(super) fn wake_delay(&self, delivery: Delivery) -> Duration {
        if self.is_awaited(delivery) {
            return Duration::ZERO;
        }
        self.poll_interval.map_or(USUAL_INTERVAL, |interval| interval.min(USUAL_INTERVAL))
    }

    pub(super) fn check(
        &self,
        delivery: Delivery,
        is_headless: bool,
    ) -> Result<Settings, ConfigError> {
        let usual_interval =
            if self.is_awaited(delivery) { QUICK_INTERVAL } else { USUAL_INTERVAL };
        let settings = Settings {
            threads: self.threads.unwrap_or_else(default_threads),
            is_headless,
            poll_interval: self.poll_interval.unwrap_or(usual_interval),
            flush_tick_threshold: self.flush_tick_threshold,
            listener_timeout: self.listener_timeout,
        };
        let [t1_slots, t2_slots] = self.tier_slots;
        let slots = t1_slots.max(t2_slots);
        let Durations { time_to_live, time_to_idle, refresh_after } = self.durations;
        let is_timed = time_to_live.or(time_to_idle).or(refresh_after).is_some();

        if settings.threads == 0 {
            Err(ConfigError::ZeroThreads)
        } else if settings.poll_interval.is_zero() {
            Err(ConfigError::ZeroPollInterval)
        } else if settings.flush_tick_threshold == 0 {
            Err(ConfigError::ZeroFlushTickThreshold)
        } else if slots > MAX_TIER_SLOTS {
            Err(ConfigError::TierTooLarge { slots, max: MAX_TIER_SLOTS })
        } else if t2_slots != 0 && t1_slots > t2_slots {
            Err(ConfigError::TiersOutOfOrder { t1_slots, t2_slots })
        } else if self.clock.is_none() && (is_timed || self.rules.has_lifetimes()) {
            Err(ConfigError::MissingClock)
        } else {
            Ok(settings)
        }
    }
}

#[cfg(feature = "std")]
fn default_threads() -> usize {
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    // Remembered, because on Linux it reads several files, but under no lock that a `fork` could keep.
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Relaxed) == 0 {
        CORES.store(std::thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
    CORES.load(Relaxed)
}

#[cfg(not(feature = "std"))]
fn default_threads() -> usize {
    1
}
