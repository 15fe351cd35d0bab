//! The figures that all caches share.

use alloc::vec::Vec;

use crate::{Figure, Value};

/// A cache that can report its figures.
pub trait Observe {
    /// The figures now. Counts that other threads are changing may lag.
    fn snapshot(&self) -> Snapshot;
}

/// Why an entry left a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// To make room.
    Size,
    /// Its time ran out.
    Expired,
    /// The user removed it, or cleared or trimmed the cache.
    Explicit,
    /// A newer value took its place.
    Replaced,
}

impl Cause {
    pub(crate) const ALL: [Self; 4] = [Self::Size, Self::Expired, Self::Explicit, Self::Replaced];

    /// The `cause` label that exporters use.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Size => "size",
            Self::Expired => "expired",
            Self::Explicit => "explicit",
            Self::Replaced => "replaced",
        }
    }
}

/// How much a cache may hold, in the unit by which it is bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capacity {
    /// A number of entries.
    Entries(u64),
    /// A number of bytes.
    Bytes(u64),
    /// A total in the units of the user's weigher.
    Weight(u64),
}

impl Capacity {
    /// The unit, as exporters spell it, and the amount.
    #[cfg(any(feature = "json", feature = "prometheus", feature = "metrics"))]
    pub(crate) fn parts(self) -> (&'static str, u64) {
        match self {
            Self::Entries(amount) => ("entries", amount),
            Self::Bytes(amount) => ("bytes", amount),
            Self::Weight(amount) => ("weight", amount),
        }
    }
}

/// The growth of a count. One that has gone down was reset in between, and is taken whole.
pub(crate) fn increase(now: u64, then: u64) -> u64 {
    now.checked_sub(then).unwrap_or(now)
}

/// A cache's figures at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// Requests served from the cache.
    pub hits: u64,
    /// Requests that were not.
    pub misses: u64,
    /// Entries held.
    pub entries: u64,
    /// Memory held, if the cache knows it.
    pub bytes: Option<u64>,
    /// The bound, if there is one.
    pub capacity: Option<Capacity>,
    evictions: [u64; Cause::ALL.len()],
    figures: Vec<Figure>,
}

impl Snapshot {
    /// A snapshot with these counts and nothing else.
    pub fn new(hits: u64, misses: u64) -> Self {
        Self { hits, misses, ..Self::default() }
    }

    /// Sets the entries held.
    #[must_use]
    pub fn with_entries(mut self, entries: u64) -> Self {
        self.entries = entries;
        self
    }

    /// Sets the memory held.
    #[must_use]
    pub fn with_bytes(mut self, bytes: u64) -> Self {
        self.bytes = Some(bytes);
        self
    }

    /// Sets the bound.
    #[must_use]
    pub fn with_capacity(mut self, capacity: Capacity) -> Self {
        self.capacity = Some(capacity);
        self
    }

    /// Sets the number of entries that left for `cause`.
    #[must_use]
    pub fn with_evictions(mut self, cause: Cause, count: u64) -> Self {
        self.evictions[cause as usize] = count;
        self
    }

    /// Adds one of the cache's own figures, in place of any with the same name.
    #[must_use]
    pub fn with_figure(mut self, figure: Figure) -> Self {
        self.figures.retain(|other| other.name != figure.name);
        self.figures.push(figure);
        self
    }

    /// Hits as a fraction of requests, from 0 to 1. It is 0 with no requests.
    pub fn hit_ratio(&self) -> f64 {
        match self.hits {
            0 => 0.0,
            hits => hits as f64 / (hits as f64 + self.misses as f64),
        }
    }

    /// The number of entries that left for `cause`.
    pub fn evictions(&self, cause: Cause) -> u64 {
        self.evictions[cause as usize]
    }

    /// The cache's own figures.
    pub fn figures(&self) -> &[Figure] {
        &self.figures
    }

    /// The reading of the cache's own figure called `name`.
    pub fn figure(&self, name: &str) -> Option<Value> {
        let figure = self.figures.iter().find(|figure| figure.name == name)?;
        Some(figure.value)
    }

    /// What happened after `earlier`: counts are differences, and levels are this snapshot's.
    ///
    /// A count that has gone down was reset in between, and is taken whole.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let mut change = self.clone();
        change.hits = increase(self.hits, earlier.hits);
        change.misses = increase(self.misses, earlier.misses);
        change.evictions = Cause::ALL.map(|c| increase(self.evictions(c), earlier.evictions(c)));
        for figure in &mut change.figures {
            if let (Value::Counter(now), Some(Value::Counter(then))) =
                (figure.value, earlier.figure(figure.name))
            {
                figure.value = Value::Counter(increase(now, then));
            }
        }
        change
    }
}
