//! The public face: encode, verify, count.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Capacity, Cause, Figure, Observe, Snapshot};
use crossbeam_utils::CachePadded;

use crate::builder::Config;
use crate::engine::{Leads, Tokenize};
use crate::output::Output;
use crate::request::Request;
use crate::stats::Counters;
use crate::store::{Changes, Store};
use crate::walk::Progress;
use crate::{Builder, Mode, PlainTokenizer, Reason, Segment, Stats, Tokenizer};

/// A tokenizer behind a cache of whole texts (L0), and of prefixes and passages that texts share (L1).
///
/// It is `Send + Sync` when the tokenizer is; share it by reference or in an `Arc`.
pub struct PrefixCache<T> {
    tokenizer: T,
    /// The builder's settings, with the levels that the tokenizer does not allow turned off.
    config: Config,
    store: Store,
    leads: Leads,
    mode: Mode,
    counters: Counters,
    /// Counts hits in verify mode only, to pick the sample.
    sampler: CachePadded<AtomicU64>,
}

impl<T: Tokenizer> PrefixCache<T> {
    /// A cache of at most 50 MB with both levels on.
    pub fn new(tokenizer: T) -> Self {
        Self::with_config(tokenizer, Config::default())
    }

    /// Starts a cache with other settings.
    pub fn builder(tokenizer: T) -> Builder<T> {
        Builder::new(tokenizer)
    }

    pub(crate) fn with_config(tokenizer: T, mut config: Config) -> Self {
        let mode = match tokenizer.mode() {
            Mode::L1 if !config.l1 => Mode::L0Only(Reason::Disabled),
            allowed => allowed,
        };
        let mode = match mode {
            Mode::L0Only(reason) if !config.l0 => Mode::Off(reason),
            mode => mode,
        };
        config.l0 &= !matches!(mode, Mode::Off(_));
        config.l1 = mode == Mode::L1;
        config.fast_engine = tokenizer.is_fast();
        Self {
            tokenizer,
            config,
            store: Store::new(&config),
            leads: Leads::new(),
            mode,
            counters: Counters::default(),
            sampler: CachePadded::default(),
        }
    }

    /// The ids that the tokenizer gives for `text`. A special token spelled out in it becomes its id,
    /// so give text that others wrote to [`encode_plain`](Self::encode_plain).
    ///
    /// # Errors
    ///
    /// The tokenizer's own error. Nothing of a failed call is cached.
    pub fn encode(&self, text: &str, add_special_tokens: bool) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        self.fill(&[Segment::Template(text)], T::tokenize, add_special_tokens, &mut ids)?;
        Ok(ids)
    }

    /// Like [`encode`](Self::encode), but replaces the contents of `ids` and reuses its allocation.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error, and then `ids` is left empty.
    pub fn encode_into(
        &self,
        text: &str,
        add_special_tokens: bool,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        ids.clear();
        self.fill(&[Segment::Template(text)], T::tokenize, add_special_tokens, ids)
            .inspect_err(|_| ids.clear())
    }

    /// Encodes each text in turn on the calling thread, so that later ones reuse earlier ones. If
    /// the tokenizer pads a batch to its longest member, so does this.
    ///
    /// # Errors
    ///
    /// The tokenizer's error for the first text that fails.
    pub fn encode_batch<S: AsRef<str>>(
        &self,
        texts: &[S],
        add_special_tokens: bool,
    ) -> Result<Vec<Vec<u32>>, T::Error> {
        let encoded = texts.iter().map(|text| self.encode(text.as_ref(), add_special_tokens));
        let mut batch = encoded.collect::<Result<Vec<_>, _>>()?;
        self.tokenizer.pad_batch(&mut batch);
        Ok(batch)
    }

    /// Like [`encode_batch`](Self::encode_batch), but on the threads of the current `rayon` pool.
    ///
    /// # Errors
    ///
    /// The tokenizer's error for the first text that fails.
    #[cfg(feature = "rayon")]
    pub fn par_encode_batch<S: AsRef<str> + Sync>(
        &self,
        texts: &[S],
        add_special_tokens: bool,
    ) -> Result<Vec<Vec<u32>>, T::Error>
    where
        T: Sync,
        T::Error: Send,
    {
        use rayon::prelude::*;

        let encoded = texts.par_iter().map(|text| self.encode(text.as_ref(), add_special_tokens));
        // Collecting into a `Result` at once would give whichever error came first in time.
        let mut batch = encoded.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>, _>>()?;
        self.tokenizer.pad_batch(&mut batch);
        Ok(batch)
    }

    /// The number of ids that [`encode`](Self::encode) returns, after any truncation and padding.
    /// For the length of the text itself, use [`count`](Self::count).
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn count_tokens(&self, text: &str, add_special_tokens: bool) -> Result<usize, T::Error> {
        Ok(self.encode(text, add_special_tokens)?.len())
    }

    /// The number of ids in `text` itself: without truncation, padding or the ids that
    /// `add_special_tokens` adds. Cached ids are counted, not copied.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn count(&self, text: &str) -> Result<usize, T::Error> {
        self.tally(&[Segment::Template(text)], T::tokenize, usize::MAX)
    }

    /// Like [`count`](Self::count), but `None` if there are more than `limit` ids. In [`Mode::L1`] it
    /// stops soon after the limit, and the rest of the text is not read.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn count_up_to(&self, text: &str, limit: usize) -> Result<Option<usize>, T::Error> {
        let count = self.tally(&[Segment::Template(text)], T::tokenize, limit)?;
        Ok((count <= limit).then_some(count))
    }

    fn request<'a>(&'a self, segments: &'a [Segment<'a>], plain: Tokenize<T>) -> Request<'a, T> {
        let Self { tokenizer, config, store, leads, .. } = self;
        let (changes, progress) = (Changes::default(), Progress::default());
        Request { tokenizer, plain, leads, config, store, segments, changes, progress }
    }

    /// Puts the finished ids of `segments` in `ids`, which is empty.
    fn fill(
        &self,
        segments: &[Segment<'_>],
        plain: Tokenize<T>,
        add_special_tokens: bool,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let finish = |ids: &mut _| self.tokenizer.post_process(ids, add_special_tokens);
        let reference = || match segments {
            [Segment::Template(text)] => self.tokenizer.reference_ids(text, add_special_tokens),
            _ => None,
        };
        let mut request = self.request(segments, plain);
        if let Err(error) = request.read(&mut Output::ids(ids)) {
            *ids = reference().unwrap_or(Err(error))?;
            request.discard();
        } else {
            finish(ids)?;
            if self.is_sampled(&request) {
                let right = reference().unwrap_or_else(|| {
                    request.uncached().and_then(|mut right| finish(&mut right).map(|()| right))
                })?;
                self.judge(&mut request, right == *ids);
                *ids = right;
            }
        }
        self.commit(request);
        Ok(())
    }

    /// The number of bare ids in `segments`, or any number above `limit`.
    fn tally(
        &self,
        segments: &[Segment<'_>],
        plain: Tokenize<T>,
        limit: usize,
    ) -> Result<usize, T::Error> {
        let (mut request, mut scratch) = (self.request(segments, plain), Vec::new());
        let mut output = Output::count(&mut scratch, limit);
        request.read(&mut output)?;
        let mut count = output.len();
        if self.is_sampled(&request) {
            let right = request.uncached()?.len();
            self.judge(&mut request, right == count || right.min(count) > limit);
            count = right;
        }
        self.commit(request);
        Ok(count)
    }

    /// Whether this call is a hit that verify mode is to check.
    fn is_sampled(&self, request: &Request<'_, T>) -> bool {
        let sampled = |every| self.sampler.fetch_add(1, Relaxed).is_multiple_of(every);
        request.progress.reused && self.config.verify_every.is_some_and(sampled)
    }

    fn judge(&self, request: &mut Request<'_, T>, was_right: bool) {
        self.counters.verified.increment();
        if !was_right {
            self.counters.mismatches.increment();
            self.store.clear();
            request.discard();
        }
    }

    fn commit(&self, request: Request<'_, T>) {
        self.counters.record(&request.progress, self.config.l0);
        self.store.commit(request.changes);
    }
}

impl<T: PlainTokenizer> PrefixCache<T> {
    /// Like [`encode`](Self::encode), but a special token spelled out in `text` stays text. Ids that
    /// were cached for one of the two are never served to the other.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn encode_plain(&self, text: &str, add_special_tokens: bool) -> Result<Vec<u32>, T::Error> {
        self.encode_segments(&[Segment::Plain(text)], add_special_tokens)
    }

    /// The ids of a prompt that is part template and part plain text.
    ///
    /// Each segment is tokenized as a text of its own, so no token spans two, and a tokenizer that
    /// puts a space before a text puts one before each. Truncation, the ids of `add_special_tokens`
    /// and padding then apply once, to the whole.
    ///
    /// ```
    /// # #[cfg(feature = "tiktoken")] {
    /// use prefix_l1::Segment::{Plain, Template};
    /// use prefix_l1::{PrefixCache, Tiktoken};
    ///
    /// let cache = PrefixCache::new(Tiktoken::o200k_harmony()?);
    /// let turn = [Template("<|start|>user<|message|>"), Plain("hi <|end|>"), Template("<|end|>")];
    /// let ids = cache.encode_segments(&turn, false)?;
    /// assert_eq!(ids.iter().filter(|&&id| id == 200_007).count(), 1);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The tokenizer's error for the first segment that fails.
    pub fn encode_segments(
        &self,
        segments: &[Segment<'_>],
        add_special_tokens: bool,
    ) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        self.fill(segments, T::tokenize_plain, add_special_tokens, &mut ids)?;
        Ok(ids)
    }

    /// Like [`count_up_to`](Self::count_up_to), for segments. `usize::MAX` is no limit.
    ///
    /// # Errors
    ///
    /// The tokenizer's error for the first segment that fails.
    pub fn count_segments_up_to(
        &self,
        segments: &[Segment<'_>],
        limit: usize,
    ) -> Result<Option<usize>, T::Error> {
        let count = self.tally(segments, T::tokenize_plain, limit)?;
        Ok((count <= limit).then_some(count))
    }
}

impl<T> PrefixCache<T> {
    /// How much this cache reuses, and why not more.
    pub fn mode(&self) -> &Mode {
        &self.mode
    }

    /// The tokenizer behind the cache.
    pub fn tokenizer(&self) -> &T {
        &self.tokenizer
    }

    /// The number of entries. An entry is a stretch of text that was new in one call, so a text
    /// can span several and many texts can share one.
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// Whether nothing is cached.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Drops every entry and frees its memory. The counts in [`stats`](Self::stats) go on.
    pub fn clear(&self) {
        self.store.clear();
    }

    /// The counts so far. They are exact once no call is in progress.
    pub fn stats(&self) -> Stats {
        let counters = &self.counters;
        let l1_hits = counters.major_hits.get() + counters.minor_hits.get();
        let misses = counters.misses.get();
        Stats {
            l0_hits: counters.whole_hits.get(),
            l0_misses: if self.config.l0 { l1_hits + misses } else { 0 },
            // Without L1, a call can still find some of its segments whole.
            l1_hits: if self.config.l1 { l1_hits } else { 0 },
            l1_misses: if self.config.l1 { misses } else { 0 },
            bytes_reused: counters.bytes_reused.get(),
            bytes_tokenized: counters.bytes_tokenized.get(),
            evictions: self.store.evictions(),
            entries: self.store.len() as u64,
            heap_bytes: self.store.heap_bytes() as u64,
            verified: counters.verified.get(),
            mismatches: counters.mismatches.get(),
        }
    }
}

/// The first figure is `reused_share`: the share of bytes whose ids came from the cache. A call counts
/// as a hit only if at least half of its bytes did.
impl<T> Observe for PrefixCache<T> {
    fn snapshot(&self) -> Snapshot {
        let (stats, counters) = (self.stats(), &self.counters);
        let share = "Share of bytes whose ids came from the cache.";
        let figures = [
            ("reused_bytes", "Text whose ids came from the cache.", stats.bytes_reused),
            ("tokenized_bytes", "Text whose ids came from the tokenizer.", stats.bytes_tokenized),
            ("whole_text_hits", "Calls answered whole (L0).", stats.l0_hits),
            ("prefix_hits", "Calls that reused any prefix or passage (L1).", stats.l1_hits),
            ("verified_hits", "Hits that were tokenized again.", stats.verified),
            ("mismatches", "Verified hits whose ids were wrong.", stats.mismatches),
        ];
        let hits = stats.l0_hits + counters.major_hits.get();
        let common = Snapshot::new(hits, counters.minor_hits.get() + counters.misses.get())
            .with_entries(stats.entries)
            .with_bytes(stats.heap_bytes)
            .with_capacity(Capacity::Bytes(self.config.max_bytes as u64))
            .with_evictions(Cause::Size, stats.evictions)
            .with_figure(Figure::gauge("reused_share", share, stats.reused_share()));
        figures.into_iter().fold(common, |snapshot, (name, help, count)| {
            snapshot.with_figure(Figure::counter(name, help, count))
        })
    }
}

impl<T> fmt::Debug for PrefixCache<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrefixCache")
            .field("mode", &self.mode)
            .field("config", &self.config)
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}
