//! Which epoch a slab belongs to, in the four bytes that every free reads.

use crate::epoch::WAYS;

/// An arena, and the way of the epoch that it serves. The default is no slab's owner.
///
/// An arena is not recycled while a slot is out or a cache is bound to it. So if a slot that the
/// caller owns and a bound cache have the same owner, they have the same epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Owner(pub(super) u32);

impl Owner {
    /// Arenas have indices below this.
    pub(crate) const ARENAS: u32 = u32::MAX / WAYS as u32;

    pub(crate) fn new(arena: u32, way: usize) -> Self {
        Self((arena + 1) * WAYS as u32 + way as u32)
    }

    #[inline]
    pub(crate) fn arena(self) -> u32 {
        self.0 / WAYS as u32 - 1
    }
}
