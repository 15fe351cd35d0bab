//! A tokenizer in each of the forms that are measured, loaded when a workload first needs it.

use std::cell::OnceCell;
use std::sync::Arc;

use anyhow::Result;
use prefix_l1::{EncodeError, Tokenizer};

use crate::harness::Workload;

pub(super) type Backend = Arc<dyn Tokenizer<Error = EncodeError> + Send + Sync>;

/// Text to ids.
pub(super) type Encoder<'a> = Box<dyn Fn(&str) -> Result<Vec<u32>> + Send + Sync + 'a>;

/// Another library's engine or cache: its name, and how to start it with so many bytes.
pub(super) type Rival = (&'static str, Box<dyn Fn(usize) -> Encoder<'static> + Send + Sync>);

/// The default `max_bytes`.
pub(super) const DEFAULT_BYTES: usize = 50_000_000;

/// A slow engine would take many seconds to fill [`DEFAULT_BYTES`].
pub(super) const QUICK_TO_FILL_BYTES: usize = 2_000_000;

/// The size of a full cache in front of a fast engine.
pub(super) const FAST_TO_FILL_BYTES: usize = 20_000_000;

pub(super) struct Engine {
    /// The engine behind its fastest entry point. Our cache, the uncached subject and the floor all
    /// use this one instance, so that none finds its tables warmer than another does.
    pub(super) backend: Backend,
    /// A second instance, which prefix-l1 has not touched. It gives the right answers.
    pub(super) reference: Encoder<'static>,
    pub(super) rivals: Vec<Rival>,
    /// The size of cache in the workloads that fill it first.
    pub(super) full_bytes: usize,
}

impl Engine {
    pub(super) fn uncached(&self, text: &str) -> Result<Vec<u32>> {
        let mut ids = self.backend.tokenize(text)?;
        self.backend.post_process(&mut ids, false)?;
        Ok(ids)
    }
}

pub(super) struct Source<'a> {
    name: String,
    load: Box<dyn Fn() -> Result<Engine> + 'a>,
    loaded: OnceCell<Engine>,
}

impl<'a> Source<'a> {
    pub(super) fn new(name: impl Into<String>, load: impl Fn() -> Result<Engine> + 'a) -> Self {
        Self { name: name.into(), load: Box::new(load), loaded: OnceCell::new() }
    }

    pub(super) fn engine(&self) -> Result<&Engine> {
        if let Some(engine) = self.loaded.get() {
            return Ok(engine);
        }
        let engine = (self.load)()?;
        Ok(self.loaded.get_or_init(|| engine))
    }

    pub(super) fn workload(&self, corpus: &str, traffic: &str) -> Workload {
        Workload::new(format!("{}, {corpus}: {traffic}", self.name))
    }
}
