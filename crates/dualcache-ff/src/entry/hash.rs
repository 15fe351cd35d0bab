//! The default hasher, and the hashes that every structure is keyed by.

use core::fmt;
use core::hash::{BuildHasher, Hash, Hasher};

use foldhash::SharedSeed;
use foldhash::fast::{FoldHasher, SeedableRandomState};

/// The top bits of a hash name one of this many zones, and a shard serves one zone or several.
pub(crate) const ZONES: usize = 64;

/// A key's hash: its zone, above its short hash.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct KeyHash(pub(crate) u64);

impl KeyHash {
    #[inline]
    pub(crate) fn of<Q: Hash + ?Sized>(hasher: &impl BuildHasher, key: &Q) -> Self {
        Self::mix(hasher.hash_one(key))
    }

    /// Mixes again, so that a weak hasher such as the identity still spreads.
    #[inline]
    pub(crate) fn mix(hash: u64) -> Self {
        Self(hash.wrapping_mul(GOLDEN))
    }

    #[inline]
    pub(crate) fn zone(self) -> usize {
        (self.0 >> 58) as usize
    }

    #[inline]
    pub(crate) fn short(self) -> ShortHash {
        ShortHash((self.0 >> 26) as u32)
    }
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The 32 bits of a hash that a node keeps. Tables are indexed by the high ones, and tags and
/// fingerprints are cut from the low ones.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) struct ShortHash(pub(crate) u32);

impl ShortHash {
    /// An index below `len`, or 0 if that is 0.
    #[inline]
    pub(crate) fn index(self, len: usize) -> usize {
        (u64::from(self.0).wrapping_mul(len as u64) >> 32) as usize
    }

    /// For a `hashbrown` table, which wants good bits at both ends of a word.
    #[inline]
    pub(crate) fn wide(self) -> u64 {
        u64::from(self.0).wrapping_mul(GOLDEN)
    }
}

/// The hasher that a cache uses unless given another: fast, seeded, and not cryptographic.
///
/// With the `std` feature, [`Default`] seeds it at random. Its output may change between releases.
#[derive(Clone)]
pub struct DefaultHashBuilder(SeedableRandomState);

impl DefaultHashBuilder {
    /// A hasher with the given seed, which should be random if keys come from outside.
    pub fn with_seed(seed: u64) -> Self {
        Self(SeedableRandomState::with_seed(seed, SharedSeed::global_fixed()))
    }
}

#[cfg(feature = "std")]
impl Default for DefaultHashBuilder {
    fn default() -> Self {
        let seed = std::hash::RandomState::new().hash_one(());
        Self(SeedableRandomState::with_seed(seed, SharedSeed::global_random()))
    }
}

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

/// The [`Hasher`] that [`DefaultHashBuilder`] makes.
#[derive(Clone)]
pub struct DefaultHasher(FoldHasher<'static>);

macro_rules! forward_writes {
    ($($method:ident: $input:ty),*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(
        write: &[u8], write_u8: u8, write_u16: u16, write_u32: u32, write_u64: u64,
        write_u128: u128, write_usize: usize
    );

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}
