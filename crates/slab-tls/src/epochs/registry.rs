//! Chooses each new epoch's arena, and its way in the threads' caches.

use crate::epoch::WAYS;
use crate::pages::Owner;
use crate::sync::{Mutex, lock};

#[derive(Default)]
pub(super) struct Registry(Mutex<State>);

#[derive(Default)]
struct State {
    arenas: u32,
    /// Has room for every arena, so that a free never allocates.
    idle: Vec<u32>,
    open_in_way: [usize; WAYS],
}

impl Registry {
    /// An idle arena, made with `create` if there is none, and the way with the fewest open epochs.
    /// Returns `None` if memory runs out.
    pub(super) fn admit(&self, create: impl FnOnce(u32) -> Option<()>) -> Option<(u32, usize)> {
        let mut state = lock(&self.0);
        let index = match state.idle.pop() {
            Some(index) => index,
            None => {
                let index = Some(state.arenas).filter(|&index| index < Owner::ARENAS)?;
                state.idle.try_reserve(index as usize + 1).ok()?;
                create(index)?;
                state.arenas += 1;
                index
            }
        };
        let way = (0..WAYS).min_by_key(|&way| state.open_in_way[way])?;
        state.open_in_way[way] += 1;
        Some((index, way))
    }

    pub(super) fn leave_way(&self, way: usize) {
        lock(&self.0).open_in_way[way] -= 1;
    }

    /// Takes back an arena whose epoch is closed and has no slab left.
    pub(super) fn recycle(&self, index: u32) {
        lock(&self.0).idle.push(index);
    }
}
