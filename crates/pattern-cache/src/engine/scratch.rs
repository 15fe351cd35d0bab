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
        // The engine reports its tables' lengths, and they grow by doubling.
        size_of::<Self>() + self.peak + self.peak / 3
    }
}
