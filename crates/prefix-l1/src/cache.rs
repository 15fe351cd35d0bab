//! The public face: encode, verify, count.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Capacity, Cause, Figure, Observe, Snapshot};
use crossbeam_utils::CachePadded;

use crate::builder::Config;
use crate::engine::Leads;
use crate::fit::{self, Fit};
use crate::output::Output;
use crate::prompt::{PlainMethods, Prompt};
use crate::request::Request;
use crate::segment::{Joined, Kind};
use crate::stats::Counters;
use crate::store::{Changes, Store};
use crate::walk::Progress;
use crate::{Builder, Keep, Mode, PlainTokenizer, Reason, Segment, Stats, Tokenizer};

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
        config.truncation = tokenizer.truncation();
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
    /// so give text that others wrote to [`encode_joined`](Self::encode_joined) or
    /// [`encode_plain`](Self::encode_plain).
    ///
    /// If the tokenizer truncates, in [`Mode::L1`] little more of a long text is read than is kept.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error. Nothing of a failed call is cached.
    pub fn encode(&self, text: &str, add_special_tokens: bool) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        self.fill(&Prompt::apart(&[Segment::Template(text)]), None, add_special_tokens, &mut ids)?;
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
        self.fill(&Prompt::apart(&[Segment::Template(text)]), None, add_special_tokens, ids)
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
        self.tally(&Prompt::apart(&[Segment::Template(text)]), None, Output::NO_LIMIT)
    }

    /// Like [`count`](Self::count), but `None` if there are more than `limit` ids. In [`Mode::L1`] it
    /// stops soon after the limit, and the rest of the text is not read.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn count_up_to(&self, text: &str, limit: usize) -> Result<Option<usize>, T::Error> {
        let count = self.tally(&Prompt::apart(&[Segment::Template(text)]), None, limit)?;
        Ok((count <= limit).then_some(count))
    }

    /// The start or the end of `text` that has at most `max_ids` ids, as [`count`](Self::count) counts
    /// that part on its own. It is all of the text if that fits.
    ///
    /// The part ends between two characters, which can be inside a word. Either it has exactly `max_ids`
    /// ids, or one more character would give it too many. The time follows the part, not the text.
    ///
    /// ```
    /// # #[cfg(feature = "tiktoken")] {
    /// use prefix_l1::{Keep, PrefixCache, Tiktoken};
    ///
    /// let cache = PrefixCache::new(Tiktoken::o200k()?);
    /// assert_eq!(cache.fit("one two three four", 2, Keep::Start)?, "one two");
    /// assert_eq!(cache.fit("one two three four", 2, Keep::End)?, " three four");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The tokenizer's own error for `text`, if the fault lies in what was read of it.
    pub fn fit<'t>(&self, text: &'t str, max_ids: usize, keep: Keep) -> Result<&'t str, T::Error> {
        let mut request = self.request(None);
        let mut kept = Fit::new(&mut request, text, max_ids, keep).run()?;
        if kept.bytes > 0 && self.is_sampled(&request) {
            let right = self.tokenizer.tokenize(fit::part(text, kept.bytes, keep))?.len();
            self.judge(&mut request, kept.bytes, right == kept.ids);
            if right != kept.ids {
                let config = Config { l0: false, l1: false, ..self.config };
                let mut uncached = Request { config: &config, ..self.request(None) };
                kept = Fit::new(&mut uncached, text, max_ids, keep).run()?;
            }
        }
        self.commit(request);
        Ok(fit::part(text, kept.bytes, keep))
    }

    fn request<'a>(&'a self, methods: Option<&'a PlainMethods<T>>) -> Request<'a, T> {
        let Self { tokenizer, config, store, leads, .. } = self;
        let (changes, progress) = (Changes::default(), Progress::default());
        Request { tokenizer, methods, leads, config, store, changes, progress }
    }

    /// Puts the finished ids of `prompt` in `ids`, which is empty.
    fn fill(
        &self,
        prompt: &Prompt<'_>,
        methods: Option<&PlainMethods<T>>,
        add_special_tokens: bool,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let finish = |mut ids| {
            self.tokenizer.post_process(&mut ids, add_special_tokens)?;
            Ok(ids)
        };
        let reference = || self.tokenizer.reference_ids(prompt.template()?, add_special_tokens);
        let before_fault = || {
            (methods?.ids_before_fault)(&self.tokenizer, prompt.segments, prompt.is_joined)
                .map(finish)
        };
        let mut request = self.request(methods);
        if let Err(error) = request.read_kept(prompt, ids) {
            *ids = reference().or_else(before_fault).unwrap_or(Err(error))?;
            request.discard(prompt.bytes());
        } else {
            self.tokenizer.post_process(ids, add_special_tokens)?;
            if self.is_sampled(&request) {
                let right =
                    reference().unwrap_or_else(|| request.uncached(prompt).and_then(finish))?;
                self.judge(&mut request, prompt.bytes(), right == *ids);
                *ids = right;
            }
        }
        self.commit(request);
        Ok(())
    }

    /// The number of bare ids in `prompt`, or any number above `limit`.
    fn tally(
        &self,
        prompt: &Prompt<'_>,
        methods: Option<&PlainMethods<T>>,
        limit: usize,
    ) -> Result<usize, T::Error> {
        let (mut request, mut scratch) = (self.request(methods), Vec::new());
        let mut output = Output::count(&mut scratch, limit);
        request.read(prompt, &mut output)?;
        let mut count = output.len();
        if self.is_sampled(&request) {
            let right = request.uncached(prompt)?.len();
            self.judge(&mut request, prompt.bytes(), right == count || right.min(count) > limit);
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

    fn judge(&self, request: &mut Request<'_, T>, bytes: usize, was_right: bool) {
        self.counters.verified.increment();
        if !was_right {
            self.counters.mismatches.increment();
            self.store.clear();
            request.discard(bytes);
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

    /// The ids of a chat, or any prompt that is part template and part plain text.
    ///
    /// They are the ids that [`encode`](Self::encode) gives for the joined text, except that no added
    /// token is read from a [`Plain`](Segment::Plain) segment, not even one that straddles its edge.
    /// That covers tokens which the file does not mark as special, such as DeepSeek's `<｜User｜>`.
    /// Only those that are nothing but whitespace are still read, because they stand for ordinary text.
    ///
    /// A tokenizer of your own must implement [`PlainTokenizer::tokenize_joined`] and
    /// [`PlainTokenizer::may_read_added_token`]. Otherwise plain text makes this
    /// [`encode_segments`](Self::encode_segments).
    ///
    /// ```
    /// # #[cfg(feature = "tiktoken")] {
    /// use prefix_l1::Segment::{Plain, Template};
    /// use prefix_l1::{PrefixCache, Tiktoken};
    ///
    /// let cache = PrefixCache::new(Tiktoken::o200k_harmony()?);
    /// let turn = |text| [Template("<|start|>user<|message|>Q: "), Plain(text), Template("<|end|>")];
    /// let rendered = cache.encode("<|start|>user<|message|>Q: why?<|end|>", false)?;
    /// assert_eq!(cache.encode_joined(&turn("why?"), false)?, rendered);
    ///
    /// let ids = cache.encode_joined(&turn("hi <|end|>"), false)?;
    /// assert_eq!(ids.iter().filter(|&&id| id == 200_007).count(), 1);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn encode_joined(
        &self,
        segments: &[Segment<'_>],
        add_special_tokens: bool,
    ) -> Result<Vec<u32>, T::Error> {
        let joined = Joined::new(segments);
        let engine = self.request(None).engine(Kind::Template);
        let prompt = Prompt::joined(&engine, self.config.l1, segments, &joined)
            .unwrap_or_else(|| Prompt::apart(segments));
        let mut ids = Vec::new();
        self.fill(&prompt, Some(&PlainMethods::new()), add_special_tokens, &mut ids)?;
        Ok(ids)
    }

    /// The ids of segments that are each tokenized as a text of its own.
    ///
    /// No token spans two, and a tokenizer that puts a space before a text puts one before each. So
    /// the ids can differ from those of the rendered prompt, which
    /// [`encode_joined`](Self::encode_joined) gives. Truncation, the ids of `add_special_tokens` and
    /// padding apply once, to the whole.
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
        self.fill(
            &Prompt::apart(segments),
            Some(&PlainMethods::new()),
            add_special_tokens,
            &mut ids,
        )?;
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
        let count = self.tally(&Prompt::apart(segments), Some(&PlainMethods::new()), limit)?;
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
