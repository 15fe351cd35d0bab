//! The memory in which one thread searches with one program.

use regex_automata::meta::Cache;

use super::Program;

pub(crate) struct Scratch {
    /// The most that the engine has reported. When it empties a table it keeps the memory.
    peak: usize,
    pub(crate) cache: Cache,
}

impl Scratch {
    #[cold]
    pub(crate) fn new(program: &Program) -> Box<Self> {
        Box::new(Self { peak: 0, cache: program.regex.create_cache() })
    }

    /// An estimate of the heap that it holds, after a search.
    #[inline]
    pub(crate) fn measure(&mut self) -> usize {
        self.peak = self.peak.max(self.cache.memory_usage());
        // The engine reports its tables' lengths. They grow by doubling, so on average they hold
        // half as much again.
        size_of::<Self>() + self.peak + self.peak / 2
    }
}
