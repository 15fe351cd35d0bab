//! One thread's part of the warm reserve: arenas that it has parked, and blocks of its regions.
//!
//! The stash never holds more than the store has granted it. It is emptied, and its grant ends,
//! once in every period of the reserve's alarm, so a thread that falls asleep keeps nothing.

use super::blocks::Blocks;
use crate::arena::Arena;
use crate::epoch::WAYS;
use crate::pages::{CHUNK_SLABS, Keep, Pages, ShardId, Span};
use crate::table::Ref;

/// The most slabs in a stash.
const CAPACITY: usize = 256;
/// The most slabs in a parked arena. The next epoch gets them all, whether it needs them or not.
pub(super) const MAX_PARKED: usize = 64;
/// Blocks are sorted by the logarithm of their size.
const SIZES: usize = CHUNK_SLABS.ilog2() as usize + 1;

#[derive(Default)]
pub(super) struct Stash {
    arenas: [Option<(Ref<Arena>, usize)>; WAYS],
    blocks: [Blocks; SIZES],
    slabs: usize,
    grant: usize,
    /// Slabs that epochs have inherited in this period and not brought back. Bounding it keeps a
    /// stream of small, lasting epochs from each carrying off a large arena.
    lent: usize,
}

impl Stash {
    #[inline]
    pub(super) fn slabs(&self) -> usize {
        self.slabs
    }

    /// Says whether an arena of `way` could be parked, if it has few enough slabs.
    #[inline]
    pub(super) fn has_place_for(&mut self, arena: &Arena, way: usize) -> bool {
        self.lent = self.lent.saturating_sub(arena.inherited());
        self.arenas[way].is_none() && self.lent <= CAPACITY
    }

    /// Parks an arena of so many idle slabs, for which there is a place, and says whether it did.
    #[inline]
    pub(super) fn park(&mut self, arena: &Arena, way: usize, slabs: usize, pages: &Pages) -> bool {
        let parked = self.admit(slabs, pages);
        if parked {
            arena.park();
            self.arenas[way] = Some((Ref::to(arena), slabs));
        }
        parked
    }

    pub(super) fn parked(&self) -> impl Iterator<Item = Ref<Arena>> + use<> {
        self.arenas.into_iter().flatten().map(|(arena, _)| arena)
    }

    /// A parked arena, for the caller to reopen.
    #[inline]
    pub(super) fn unpark<'a>(&mut self) -> Option<&'a Arena> {
        let (arena, slabs) = self.arenas.iter_mut().find_map(Option::take)?;
        (self.slabs, self.lent) = (self.slabs - slabs, self.lent + slabs);
        Some(arena.get())
    }

    /// The largest block of from `needed` to about `wanted` slabs.
    #[inline]
    pub(super) fn take_block(&mut self, needed: usize, wanted: usize) -> Option<Span> {
        let sizes = &mut self.blocks[needed.ilog2() as usize..=wanted.ilog2() as usize];
        let fits = |blocks: &&mut Blocks| blocks.top().is_some_and(|span| span.slabs >= needed);
        let span = sizes.iter_mut().rev().find(fits)?.next()?;
        self.slabs -= span.slabs;
        Some(span)
    }

    /// Takes blocks until it has no room for the next.
    #[inline]
    pub(super) fn give_blocks(&mut self, blocks: &mut Blocks, pages: &Pages) {
        while let Some(span) = blocks.top().filter(|span| self.admit(span.slabs, pages)) {
            blocks.next();
            // SAFETY: the span passes from one stack to another.
            unsafe { self.blocks[span.slabs.ilog2() as usize].push(span) };
        }
    }

    /// Hands everything to the store, once the thread has left the parked arenas. Returns the number of
    /// slabs released.
    pub(super) fn flush(&mut self, pages: &Pages, near: ShardId, keep: Keep) -> usize {
        let Self { arenas, blocks, grant, .. } = std::mem::take(self);
        if grant > 0 {
            pages.end_grant(grant);
        }
        let close = |(arena, _): (Ref<Arena>, _)| {
            arena.get().finish_close(keep, None).released_slabs as usize
        };
        let mut released = arenas.into_iter().flatten().map(close).sum();
        if !blocks.iter().all(Blocks::is_empty) {
            // SAFETY: the stacks owned the spans, and read nothing of one that they have yielded.
            released +=
                unsafe { pages.give_spans(blocks.into_iter().flatten(), near, keep) }.released;
        }
        released
    }

    #[inline]
    fn admit(&mut self, slabs: usize, pages: &Pages) -> bool {
        let total = self.slabs + slabs;
        let admitted =
            total <= self.grant || (total <= CAPACITY && pages.grant(total - self.grant));
        if admitted {
            (self.slabs, self.grant) = (total, self.grant.max(total));
        }
        admitted
    }
}
