//! Caches by name.

use alloc::string::String;
use alloc::sync::{Arc, Weak};
use alloc::vec::Vec;
use core::fmt;

use arc_swap::ArcSwap;

use crate::{Observe, Snapshot};

/// The caches to export, by name. Clones share one list.
///
/// It does not keep a cache alive: one that is dropped leaves the output, and frees its name. It
/// holds no lock while it reads a cache.
#[derive(Clone, Default)]
pub struct Registry {
    entries: Arc<ArcSwap<Vec<Entry>>>,
}

#[derive(Clone)]
struct Entry {
    name: String,
    cache: Arc<dyn Source>,
}

/// Erases the cache's type, even one that is already unsized.
trait Source: Send + Sync {
    fn is_alive(&self) -> bool;
    fn snapshot(&self) -> Option<Snapshot>;
}

impl<C: Observe + Send + Sync + ?Sized> Source for Weak<C> {
    fn is_alive(&self) -> bool {
        self.strong_count() > 0
    }

    fn snapshot(&self) -> Option<Snapshot> {
        Some(self.upgrade()?.snapshot())
    }
}

impl Registry {
    /// An empty registry.
    pub fn new() -> Self {
        Self::default()
    }

    /// Exports `cache` under `name`, which may be any text, for as long as the `Arc` lives.
    ///
    /// # Errors
    /// If the name is empty, or a live cache has it.
    pub fn register<C>(&self, name: impl AsRef<str>, cache: &Arc<C>) -> Result<(), RegisterError>
    where
        C: Observe + Send + Sync + ?Sized + 'static,
    {
        let name = name.as_ref();
        if name.is_empty() {
            return Err(RegisterError::EmptyName);
        }
        let entry = Entry { name: name.into(), cache: Arc::new(Arc::downgrade(cache)) };
        self.update(|entries| match position(entries, name) {
            Ok(_) => Err(RegisterError::DuplicateName(name.into())),
            Err(place) => {
                entries.insert(place, entry.clone());
                Ok(())
            }
        })
    }

    /// Stops exporting the cache called `name`, and says whether there was one.
    pub fn unregister(&self, name: &str) -> bool {
        self.update(|entries| position(entries, name).map(|place| entries.remove(place)).is_ok())
    }

    /// Every live cache's name and figures, in order of name.
    pub fn snapshots(&self) -> Vec<(String, Snapshot)> {
        let read = |entry: &Entry| Some((entry.name.clone(), entry.cache.snapshot()?));
        self.entries.load_full().iter().filter_map(read).collect()
    }

    /// Applies `change` to a copy of the live entries, again if another thread got in first.
    fn update<R>(&self, change: impl Fn(&mut Vec<Entry>) -> R) -> R {
        let mut outcome = None;
        self.entries.rcu(|entries| {
            let mut live = entries.iter().filter(|entry| entry.cache.is_alive()).cloned().collect();
            outcome = Some(change(&mut live));
            live
        });
        outcome.expect("`rcu` runs its closure")
    }
}

fn position(entries: &[Entry], name: &str) -> Result<usize, usize> {
    entries.binary_search_by(|entry| entry.name.as_str().cmp(name))
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.entries.load_full();
        let live = entries.iter().filter(|entry| entry.cache.is_alive());
        f.debug_tuple("Registry").field(&live.map(|e| &e.name).collect::<Vec<_>>()).finish()
    }
}

/// Why [`Registry::register`] refused a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegisterError {
    /// A live cache already has this name.
    DuplicateName(String),
    /// Prometheus would take an empty label for a missing one.
    EmptyName,
}

impl fmt::Display for RegisterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DuplicateName(name) => write!(f, "a cache called {name:?} is already registered"),
            Self::EmptyName => f.write_str("a cache's name must not be empty"),
        }
    }
}

impl core::error::Error for RegisterError {}
