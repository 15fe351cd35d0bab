//! A cache's settings.

use std::{error, fmt};

use crate::{Keep, PrefixCache, Tokenizer};

const MAX_SHARDS: usize = 1024;

/// The text after which a run ends at the next cut. A run is evicted as a whole, so this bounds
/// the cold text that a hot passage can keep alive.
pub(crate) const RUN_BYTES: usize = 16 * 1024;

/// How a cache proves that a text holds the bytes it once tokenized.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyMode {
    /// Keep the bytes and compare them. The fastest mode, and it finds shared text to the byte.
    #[default]
    Bytes,
    /// Keep a 256-bit BLAKE3 digest of each block instead. It takes less memory and more time, and
    /// finds shared text to the block.
    Blake3,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Config {
    pub(crate) max_bytes: usize,
    pub(crate) granularity: usize,
    pub(crate) shards: usize,
    pub(crate) key_mode: KeyMode,
    pub(crate) l0: bool,
    pub(crate) l1: bool,
    pub(crate) verify_every: Option<u64>,
    /// See [`Tokenizer::is_fast`].
    pub(crate) fast_engine: bool,
    /// See [`Tokenizer::truncation`].
    pub(crate) truncation: Option<(Keep, usize)>,
}

impl Config {
    /// The length of text after which a run should end.
    pub(crate) fn run_bytes(&self) -> usize {
        RUN_BYTES.min(self.max_bytes / 16).max(self.granularity)
    }

    /// The length of text that is tokenized at a time for a new run. Each call to the tokenizer has a
    /// fixed cost, and gives one mark. A run that keeps its text can find more marks later, but one
    /// that keeps digests can be entered only at those it has.
    pub(crate) fn piece_bytes(&self) -> usize {
        self.granularity.saturating_mul(match self.key_mode {
            KeyMode::Bytes => 16,
            KeyMode::Blake3 => 2,
        })
    }

    /// The shortest passage that is worth a search.
    pub(crate) fn shortest_passage(&self) -> usize {
        self.granularity.saturating_mul(if self.fast_engine { 2 } else { 1 })
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            max_bytes: 50_000_000,
            granularity: 128,
            shards: 16,
            key_mode: KeyMode::Bytes,
            l0: true,
            l1: true,
            verify_every: None,
            fast_engine: false,
            truncation: None,
        }
    }
}

/// Sets up a [`PrefixCache`]. Made by [`PrefixCache::builder`].
#[must_use]
pub struct Builder<T> {
    tokenizer: T,
    config: Config,
}

impl<T: Tokenizer> Builder<T> {
    pub(crate) fn new(tokenizer: T) -> Self {
        Self { tokenizer, config: Config::default() }
    }

    /// The hard limit on the heap that cached text, ids and their index hold. The default is 50 MB.
    pub fn max_bytes(mut self, max_bytes: usize) -> Self {
        self.config.max_bytes = max_bytes;
        self
    }

    /// The length of a block in bytes. Texts share cached ids once they start with the same 32 bytes,
    /// or have a few blocks in common anywhere. The default is 128.
    pub fn granularity(mut self, bytes: usize) -> Self {
        self.config.granularity = bytes;
        self
    }

    /// The number of shards in the map: a power of two from 2 to 1024. The default is 16.
    pub fn shards(mut self, shards: usize) -> Self {
        self.config.shards = shards;
        self
    }

    /// What is kept to recognise a text. The default is [`KeyMode::Bytes`].
    pub fn key_mode(mut self, key_mode: KeyMode) -> Self {
        self.config.key_mode = key_mode;
        self
    }

    /// Whether a whole text seen before is answered without the tokenizer. On by default.
    pub fn l0(mut self, enabled: bool) -> Self {
        self.config.l0 = enabled;
        self
    }

    /// Whether shared prefixes and passages are reused. On by default.
    pub fn l1(mut self, enabled: bool) -> Self {
        self.config.l1 = enabled;
        self
    }

    /// Encodes one hit in every `hits` again without the cache, and compares the finished ids. On a
    /// difference the caller gets the tokenizer's ids,
    /// [`Stats::mismatches`](crate::Stats::mismatches) goes up, and the cache is cleared.
    /// Off by default.
    pub fn verify_every(mut self, hits: u64) -> Self {
        self.config.verify_every = Some(hits);
        self
    }

    /// Makes the cache.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] names the setting that is out of range.
    pub fn build(self) -> Result<PrefixCache<T>, ConfigError> {
        let Config { max_bytes, granularity, shards, verify_every, .. } = self.config;
        if max_bytes == 0 {
            Err(ConfigError::ZeroMaxBytes)
        } else if granularity == 0 {
            Err(ConfigError::ZeroGranularity)
        } else if !shards.is_power_of_two() || !(2..=MAX_SHARDS).contains(&shards) {
            Err(ConfigError::InvalidShards(shards))
        } else if verify_every == Some(0) {
            Err(ConfigError::ZeroVerifyEvery)
        } else {
            Ok(PrefixCache::with_config(self.tokenizer, self.config))
        }
    }
}

impl<T> fmt::Debug for Builder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("config", &self.config).finish_non_exhaustive()
    }
}

/// A setting that [`Builder::build`] refuses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// `max_bytes` was 0.
    ZeroMaxBytes,
    /// `granularity` was 0.
    ZeroGranularity,
    /// `shards` had this value, which is not a power of two from 2 to 1024.
    InvalidShards(usize),
    /// `verify_every` was 0.
    ZeroVerifyEvery,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ZeroMaxBytes => f.write_str("max_bytes is 0, and must be at least 1"),
            Self::ZeroGranularity => f.write_str("granularity is 0, and must be at least 1 byte"),
            Self::InvalidShards(shards) => {
                write!(f, "shards is {shards}, and must be a power of two from 2 to {MAX_SHARDS}")
            }
            Self::ZeroVerifyEvery => f.write_str("verify_every is 0, and must be at least 1 hit"),
        }
    }
}

impl error::Error for ConfigError {}
