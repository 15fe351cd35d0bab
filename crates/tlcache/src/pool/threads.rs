//! Each thread's slot, and the fast paths into its cache.
//!
//! A hit has to change the cache's length, show it to `Pool::len`, and count itself. One store does
//! all three, because the only copy of the length is in the slot's `Gauge`, beside the hits.
//!
//! So a cache *at rest* has a vector of length 0, whose first `gauge.len()` places hold objects, and
//! a `limit` within the vector's capacity. Only this module reaches a cache at rest or writes to a
//! gauge, and it pairs a cache only with the gauge of the same slot. Other code gets the cache from
//! [`Held::cache`], which makes it an ordinary one for a while.

use core::ops::{Deref, DerefMut};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use thread_slots::{SlotGuard, ThreadSlots};

use super::cache::{Cache, Sizes};
use super::loans::{Tab, TabSign};
use super::object::Object;
use super::stats::Ledger;

const LEN_BITS: u32 = 16;
const HIT: u64 = 1 << LEN_BITS;

/// One hit in this many takes the slow path, where a cache may shrink. One that needs the room pays
/// a few batches to earn it again.
const REVIEW_PERIOD: u64 = 1 << 14;

#[derive(Default)]
#[repr(C)]
pub(super) struct Gauge {
    /// The low 48 bits of the local hits, above the cache's length.
    word: AtomicU64,
    /// All 64 bits of the hits, as of the last one on the slow path.
    hits: AtomicU64,
}

impl Gauge {
    #[inline]
    pub(super) fn len(&self) -> usize {
        len_of(self.word.load(Relaxed))
    }

    pub(super) fn hits(&self) -> u64 {
        // Acquired, so that the word is no older.
        let earlier = self.hits.load(Acquire);
        let since = self.word.load(Relaxed).wrapping_sub(earlier << LEN_BITS) >> LEN_BITS;
        earlier.wrapping_add(since)
    }

    #[inline]
    fn set_len(&self, len: u16) {
        self.word.store((self.word.load(Relaxed) & !(HIT - 1)) | u64::from(len), Relaxed);
    }

    fn count_hit(&self) {
        self.word.store(self.word.load(Relaxed).wrapping_add(HIT), Relaxed);
        self.hits.store(self.hits(), Release);
    }
}

#[inline]
fn len_of(word: u64) -> usize {
    usize::from(word as u16)
}

#[inline]
fn is_review_due(word_after_hit: u64) -> bool {
    word_after_hit & ((REVIEW_PERIOD - 1) << LEN_BITS) == 0
}

/// What any thread may read of another.
#[derive(Default)]
#[repr(C)]
pub(super) struct Posted {
    // First, and so on the cache line of the slot's flags, which a hit writes too.
    gauge: Gauge,
    pub(super) ledger: Ledger,
    pub(super) sign: TabSign,
}

impl Posted {
    pub(super) fn gauge(&self) -> &Gauge {
        &self.gauge
    }
}

#[repr(C)]
struct Local<T> {
    tab: Tab,
    cache: Cache<T>,
}

pub(super) struct Threads<T>(ThreadSlots<Local<T>, Posted>);

impl<T: Send + 'static> Threads<T> {
    /// `on_exit` must empty the cache. Objects that are left in one at rest are leaked.
    pub(super) fn new(sizes: Sizes, on_exit: impl Fn(Held<'_, T>) + Send + Sync + 'static) -> Self {
        let local = move || {
            let mut cache = Cache::new(sizes);
            // Keeps `try_take` out, whatever an earlier thread left in the gauge.
            cache.unused = usize::MAX;
            Local { tab: Tab::new(), cache }
        };
        let slots = ThreadSlots::builder(local);
        Self(slots.on_exit(move |local, posted| on_exit(Held { local, posted })).build())
    }

    /// This thread's slot, where entering it calls nothing. A thread's first use finds none.
    #[inline]
    pub(super) fn enter_quickly(&self) -> Option<Entered<'_, T>> {
        self.0.enter_if_recent_or_present().map(Entered)
    }

    #[inline]
    pub(super) fn enter(&self) -> Option<Entered<'_, T>> {
        self.0.enter().map(Entered)
    }

    /// Makes `enter_quickly` quicker for this pool than for the thread's others.
    #[cold]
    pub(super) fn favour(&self) {
        drop(self.0.enter_as_recent());
    }

    #[inline]
    pub(super) fn current(&self) -> Option<&Posted> {
        self.0.current()
    }

    pub(super) fn posted(&self) -> impl Iterator<Item = &Posted> {
        self.0.shared()
    }

    pub(super) fn visit(&self, mut f: impl FnMut(Held<'_, T>)) {
        self.0.visit(|local, posted| f(Held { local, posted }));
    }

    /// Returns the number of slots that were in use, and so were skipped.
    pub(super) fn try_visit(&self, mut f: impl FnMut(Held<'_, T>)) -> usize {
        self.0.try_visit(|local, posted| f(Held { local, posted }))
    }
}

/// The calling thread's own slot.
pub(super) struct Entered<'a, T>(SlotGuard<'a, Local<T>, Posted>);

impl<T> Entered<'_, T> {
    #[inline]
    pub(super) fn held(&mut self) -> Held<'_, T> {
        Held { posted: self.0.shared(), local: &mut self.0 }
    }

    #[inline]
    pub(super) fn tab(&mut self) -> &mut Tab {
        &mut self.0.tab
    }

    /// The usual case of a take.
    #[inline]
    pub(super) fn try_take(&mut self) -> Option<Object<T>> {
        let (gauge, cache) = (&self.0.shared().gauge, &mut self.0.cache);
        let word = gauge.word.load(Relaxed);
        let (len, after) = (len_of(word), word.wrapping_add(HIT - 1));
        if len <= cache.unused || is_review_due(after) {
            core::hint::cold_path();
            return None;
        }
        gauge.word.store(after, Relaxed);
        // SAFETY: the first `len` places held objects, and the gauge no longer covers this one.
        Some(unsafe { cache.objects.as_ptr().add(len - 1).read() })
    }

    /// The usual case of a return.
    #[inline]
    pub(super) fn try_put(&mut self, object: Object<T>) -> Result<(), Object<T>> {
        let (gauge, cache) = (&self.0.shared().gauge, &mut self.0.cache);
        let word = gauge.word.load(Relaxed);
        if len_of(word) >= cache.limit {
            core::hint::cold_path();
            return Err(object);
        }
        // SAFETY: the place is below `limit`, and so exists. It is vacant until the gauge covers it.
        unsafe { cache.objects.as_mut_ptr().add(len_of(word)).write(object) };
        gauge.word.store(word + 1, Relaxed);
        Ok(())
    }
}

/// Any thread's slot, which the caller has to itself.
pub(super) struct Held<'a, T> {
    local: &'a mut Local<T>,
    posted: &'a Posted,
}

impl<'a, T> Held<'a, T> {
    pub(super) fn posted(&self) -> &'a Posted {
        self.posted
    }

    pub(super) fn tab(&mut self) -> &mut Tab {
        &mut self.local.tab
    }

    /// Whether the next local hit is the one at which the cache is reviewed.
    #[inline]
    pub(super) fn is_review_due(&self) -> bool {
        is_review_due(self.posted.gauge.word.load(Relaxed).wrapping_add(HIT))
    }

    pub(super) fn count_hit(&mut self) {
        self.posted.gauge.count_hit();
    }

    /// The result must be dropped, and not forgotten.
    #[inline]
    pub(super) fn cache(&mut self) -> Awake<'_, T> {
        let (gauge, cache) = (&self.posted.gauge, &mut self.local.cache);
        // SAFETY: the cache is at rest. A new one, whose gauge may be an earlier thread's, has no
        // capacity.
        unsafe { cache.objects.set_len(gauge.len().min(cache.objects.capacity())) };
        cache.unused = cache.unused.min(cache.objects.len());
        Awake { cache, gauge }
    }
}

/// A cache whose vector has its true length. Dropping this puts it back to rest.
pub(super) struct Awake<'a, T> {
    cache: &'a mut Cache<T>,
    gauge: &'a Gauge,
}

impl<T> Deref for Awake<'_, T> {
    type Target = Cache<T>;

    fn deref(&self) -> &Cache<T> {
        self.cache
    }
}

impl<T> DerefMut for Awake<'_, T> {
    fn deref_mut(&mut self) -> &mut Cache<T> {
        self.cache
    }
}

impl<T> Drop for Awake<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Cache { objects, limit, unused, .. } = self.cache;
        // No setting lets a cache reach either bound, and soundness need not rest on that.
        *limit = (*limit).min(objects.capacity()).min(u16::MAX.into());
        self.gauge.set_len(objects.len().try_into().unwrap_or(u16::MAX));
        *unused = objects.len().min(*unused);
        // SAFETY: the gauge now accounts for the objects.
        unsafe { objects.set_len(0) };
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn hits_are_counted_past_the_bits_that_the_word_has_for_them() {
        let start = (1 << 48) - 2;
        let gauge = Gauge { word: AtomicU64::new(start << LEN_BITS), hits: AtomicU64::new(start) };
        gauge.set_len(7);
        gauge.word.fetch_add(3 * (HIT - 1), Relaxed);
        assert_eq!((gauge.hits(), gauge.len()), (start + 3, 4));
        gauge.count_hit();
        assert_eq!((gauge.hits(), gauge.len()), (start + 4, 4));
    }
}
