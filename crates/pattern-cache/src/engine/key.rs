//! What names a pattern.

use std::hash::{BuildHasher, Hasher};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use foldhash::fast::RandomState;
use regex_automata::PatternID;
use regex_automata::util::captures::GroupInfo;

use super::{arc_bytes, arc_str_bytes};
use crate::Options;

/// A pattern as a caller gives it.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) text: &'a str,
    pub(crate) options: &'a Options,
}

impl Request<'_> {
    #[inline]
    pub(crate) fn hash(&self, hasher: &RandomState) -> u64 {
        let Options { size_limit, dfa_size_limit, nest_limit, flags } = *self.options;
        let mut state = hasher.build_hasher();
        state.write(self.text.as_bytes());
        state.write_u64(size_limit as u64 ^ (dfa_size_limit as u64).rotate_left(32));
        state.write_u64(u64::from(flags) << 32 | u64::from(nest_limit));
        state.finish()
    }
}

/// A pattern's full text and every option.
#[derive(Clone)]
pub(crate) struct Key {
    pub(crate) text: Arc<str>,
    pub(crate) options: Options,
    /// Seeded by the cache, so it takes no part in equality.
    pub(crate) hash: u64,
}

impl Key {
    pub(crate) fn new(request: &Request<'_>, hash: u64) -> Self {
        Self { text: request.text.into(), options: *request.options, hash }
    }

    #[inline(always)]
    pub(crate) fn is(&self, request: &Request<'_>) -> bool {
        self.options == *request.options
            && same_bytes(self.text.as_bytes(), request.text.as_bytes())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        arc_str_bytes(&self.text)
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.is(&Request { text: &other.text, options: &other.options })
    }
}

/// `a == b`, without the call to `memcmp` for the lengths that most patterns have.
#[inline(always)]
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            33..=64 => same_ends::<32>(a, b),
            16..=32 => same_ends::<16>(a, b),
            8..16 => same_ends::<8>(a, b),
            4..8 => same_ends::<4>(a, b),
            _ => a == b,
        }
}

/// What a result needs to know of its pattern. It outlives the compiled program.
pub(crate) struct Identity {
    pub(crate) key: Key,
    groups: GroupInfo,
    /// How many stored results point here. The result cache pays for this while any does.
    pub(crate) results: AtomicUsize,
}

impl Identity {
    pub(super) fn new(key: Key, groups: GroupInfo) -> Self {
        Self { key, groups, results: AtomicUsize::new(0) }
    }

    pub(crate) fn group_index(&self, name: &str) -> Option<usize> {
        self.groups.to_index(PatternID::ZERO, name)
    }

    pub(crate) fn bytes(&self) -> usize {
        arc_bytes::<Self>() + self.key.heap_bytes() + self.groups.memory_usage()
    }
}

/// A reference to an [`Identity`] through a count of one thread's own, so that threads which clone
/// it for every result do not share a cache line.
#[derive(Clone)]
#[allow(clippy::redundant_allocation, reason = "the outer count is the point")]
pub(crate) struct Origin(Arc<Arc<Identity>>);

impl Origin {
    pub(crate) const HEAP_BYTES: usize = arc_bytes::<Arc<Identity>>();

    pub(crate) fn new(identity: &Arc<Identity>) -> Self {
        Self(Arc::new(Arc::clone(identity)))
    }
}

impl Deref for Origin {
    type Target = Arc<Identity>;

    #[inline]
    fn deref(&self) -> &Arc<Identity> {
        &self.0
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_difference_in_any_byte_of_a_pattern_of_any_length_is_seen() {
        for len in 0..70 {
            let text = vec![b'a'; len];
            assert!(same_bytes(&text, &text.clone()));
            assert!(!same_bytes(&text, &vec![b'a'; len + 1]));
            for at in 0..len {
                let mut other = text.clone();
                other[at] = b'b';
                assert!(!same_bytes(&text, &other), "byte {at} of {len}");
            }
        }
    }
}
