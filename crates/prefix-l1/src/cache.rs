//! The public face: encode, verify, count.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cache_metrics::{Capacity, Cause, Figure, Observe, Snapshot};
use crossbeam_utils::CachePadded;

use crate::builder::Config;
use crate::request::{Request, Reused};
use crate::resume::Resumer;
use crate::stats::Counters;
use crate::store::Store;
use crate::{Builder, Mode, Reason, Stats, Tokenizer};

/// A tokenizer behind a cache of whole texts (L0) and shared prefixes (L1).
///
/// It is `Send + Sync` when the tokenizer is; share it by reference or in an `Arc`.
pub struct PrefixCache<T> {
    pub(crate) tokenizer: T,
    /// The builder's settings, with the levels that the tokenizer does not allow turned off.
    pub(crate) config: Config,
    pub(crate) store: Store,
    pub(crate) resumer: Resumer,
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
        Self {
            tokenizer,
            config,
            store: Store::new(&config),
            resumer: Resumer::new(),
            mode,
            counters: Counters::default(),
            sampler: CachePadded::default(),
        }
    }

    /// The ids that the tokenizer gives for `text`.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error. Nothing of a failed call is cached.
    pub fn encode(&self, text: &str, add_special_tokens: bool) -> Result<Vec<u32>, T::Error> {
        let mut ids = Vec::new();
        self.fill(text, add_special_tokens, &mut ids)?;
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
        self.fill(text, add_special_tokens, ids).inspect_err(|_| ids.clear())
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

    /// The number of ids that [`encode`](Self::encode) returns, after any truncation and padding.
    ///
    /// # Errors
    ///
    /// The tokenizer's own error.
    pub fn count_tokens(&self, text: &str, add_special_tokens: bool) -> Result<usize, T::Error> {
        Ok(self.encode(text, add_special_tokens)?.len())
    }

    fn fill(
        &self,
        text: &str,
        add_special_tokens: bool,
        ids: &mut Vec<u32>,
    ) -> Result<(), T::Error> {
        let mut request = Request::new(self, text);
        let mut reused = request.bare_ids(ids)?;
        if reused != Reused::Nothing
            && let Some(right) = self.verify(text, ids)?
        {
            *ids = right;
            request.discard();
            reused = Reused::Nothing;
        }
        self.tokenizer.post_process(ids, add_special_tokens)?;
        request.commit();
        self.count(reused, text.len());
        Ok(())
    }

    /// The right ids, if this hit is in the sample and `ids` are wrong.
    fn verify(&self, text: &str, ids: &[u32]) -> Result<Option<Vec<u32>>, T::Error> {
        let sampled = |every| self.sampler.fetch_add(1, Relaxed).is_multiple_of(every);
        if !self.config.verify_every.is_some_and(sampled) {
            return Ok(None);
        }
        let right = self.tokenizer.tokenize(text)?;
        self.counters.verified.increment();
        if right == ids {
            return Ok(None);
        }
        self.counters.mismatches.increment();
        self.store.clear();
        Ok(Some(right))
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

    /// The number of entries. An entry is a run of blocks that were tokenized together, so a text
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
        let (l1_hits, misses) = (counters.prefix_hits.get(), counters.misses.get());
        Stats {
            l0_hits: counters.whole_hits.get(),
            l0_misses: if self.config.l0 { l1_hits + misses } else { 0 },
            l1_hits,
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

    #[inline]
    fn count(&self, reused: Reused, text_bytes: usize) {
        let (calls, bytes) = match reused {
            Reused::Whole => (&self.counters.whole_hits, text_bytes),
            Reused::Prefix(bytes) => (&self.counters.prefix_hits, bytes),
            Reused::Nothing => (&self.counters.misses, 0),
        };
        calls.increment();
        self.counters.bytes_reused.add(bytes as u64);
        self.counters.bytes_tokenized.add((text_bytes - bytes) as u64);
    }
}

/// A hit is a call that reused anything, at either level.
impl<T> Observe for PrefixCache<T> {
    fn snapshot(&self) -> Snapshot {
        let stats = self.stats();
        let figures = [
            ("whole_text_hits", "Calls answered whole (L0).", stats.l0_hits),
            ("prefix_hits", "Calls that reused a prefix (L1).", stats.l1_hits),
            ("reused_bytes", "Text whose ids came from the cache.", stats.bytes_reused),
            ("tokenized_bytes", "Text whose ids came from the tokenizer.", stats.bytes_tokenized),
            ("verified_hits", "Hits that were tokenized again.", stats.verified),
            ("mismatches", "Verified hits whose ids were wrong.", stats.mismatches),
        ];
        let common = Snapshot::new(stats.l0_hits + stats.l1_hits, self.counters.misses.get())
            .with_entries(stats.entries)
            .with_bytes(stats.heap_bytes)
            .with_capacity(Capacity::Bytes(self.config.max_bytes as u64))
            .with_evictions(Cause::Size, stats.evictions);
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
