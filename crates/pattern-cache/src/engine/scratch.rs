//! The memory in which one thread searches with one program.

use regex_automata::meta::Cache;

use super::Program;

pub(crate) struct Scratch {
    /// What the engine reported before any search. That part is exact.
    fresh: usize,
    /// The most that the engine has reported. When it empties a table it keeps the memory.
    peak: usize,
    pub(crate) cache: Cache,
}

impl Scratch {
    #[cold]
    pub(crate) fn new(program: &Program) -> Box<Self> {
        let cache = program.regex.create_cache();
        let fresh = cache.memory_usage();
        Box::new(Self { fresh, peak: fresh, cache })
    }

    /// Takes a new reading after a search, and says whether it has grown.
    #[inline]
    pub(crate) fn measure(&mut self) -> bool {
        let reported = self.cache.memory_usage();
        let has_grown = reported > self.peak;
        if has_grown {
            self.peak = reported;
        }
        has_grown
    }

    /// An estimate of the heap that it held at the last reading.
    pub(crate) fn bytes(&self) -> usize {
        // The engine reports its tables' lengths. They grow by doubling, so their capacities are
        // about the square root of two larger.
        size_of::<Self>() + self.peak + (self.peak - self.fresh) / 5 * 2
    }
}
