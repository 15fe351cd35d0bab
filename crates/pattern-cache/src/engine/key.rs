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
        let Options { size_limit, dfa_size_limit, nest_limit, work_limit, flags, .. } =
            *self.options;
        let Options { terminator, like_escape, .. } = *self.options;
        let mut state = hasher.build_hasher();
        state.write(self.text.as_bytes());
        let sizes = size_limit as u64 ^ (dfa_size_limit as u64).rotate_left(32);
        state.write_u64(sizes ^ u64::from(work_limit).rotate_left(20));
        let characters = like_escape.map_or(0, u64::from) << 11 ^ u64::from(terminator) << 48;
        state.write_u64(u64::from(flags) << 32 ^ u64::from(nest_limit) ^ characters);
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
    #[inline]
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
    /// `None` for a question to a set, whose key is only a hash.
    groups: Option<GroupInfo>,
    /// How many stored results point here. The result cache pays for this while any does.
    pub(crate) results: AtomicUsize,
}

impl Identity {
    pub(super) fn new(key: Key, groups: GroupInfo) -> Self {
        Self { key, groups: Some(groups), results: AtomicUsize::new(0) }
    }

    /// An identity whose results no other shares. They keep it alive, so its address is its own.
    pub(crate) fn unique() -> Arc<Self> {
        let hash = RandomState::default().hash_one(0);
        let key = Key { text: "".into(), options: Options::new(), hash };
        Arc::new(Self { key, groups: None, results: AtomicUsize::new(0) })
    }

    /// Whether the two are builds of the same pattern.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.groups.is_some() && other.groups.is_some() && self.key == other.key
    }

    pub(crate) fn group_index(&self, name: &str) -> Option<usize> {
        self.groups.as_ref()?.to_index(PatternID::ZERO, name)
    }

    pub(crate) fn bytes(&self) -> usize {
        let groups = self.groups.as_ref().map_or(0, GroupInfo::memory_usage);
        arc_bytes::<Self>() + self.key.heap_bytes() + groups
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
