//! Which loads need which, so that loaders that need each other do not wait for ever.
//!
//! One graph serves every cache, since a cycle can pass through several. Only a load that is
//! started or awaited from inside a loader touches it.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::context::{self, LoadId};

/// How many callers inside the first load need the second.
type Graph = BTreeMap<(LoadId, LoadId), usize>;

/// Each process has its own, since the child of a `fork` may find its parent's locked for good.
fn graph() -> MutexGuard<'static, Graph> {
    static CURRENT: AtomicPtr<(u32, Mutex<Graph>)> = AtomicPtr::new(core::ptr::null_mut());
    let process = std::process::id();
    loop {
        let current = CURRENT.load(Acquire);
        // SAFETY: it is null or a box that was published with `Release`, and is never freed.
        if let Some((_, graph)) = unsafe { current.as_ref() }.filter(|it| it.0 == process) {
            return graph.lock().unwrap_or_else(PoisonError::into_inner);
        }
        let new = Box::into_raw(Box::new((process, Mutex::default())));
        if CURRENT.compare_exchange(current, new, Release, Relaxed).is_err() {
            // SAFETY: nobody else has seen it.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

/// An edge of the graph, unless the caller is not inside a loader.
pub(crate) struct Dependency(Option<(LoadId, LoadId)>);

/// Notes that the running loader, if any, needs `load`. `None` if `load` needs it in turn.
#[inline]
pub(crate) fn depend(load: LoadId) -> Option<Dependency> {
    context::current_load().map_or(Some(Dependency(None)), |current| link(current, load))
}

/// Notes that `current` needs `load`. `None` if `load` needs it in turn.
pub(crate) fn link(current: LoadId, load: LoadId) -> Option<Dependency> {
    let mut graph = graph();
    let mut pending = vec![load];
    let mut seen = BTreeSet::new();
    while let Some(from) = pending.pop() {
        if from == current {
            return None;
        }
        let needed =
            graph.range((from, LoadId::FIRST)..=(from, LoadId::LAST)).map(|(&(_, to), _)| to);
        pending.extend(needed.filter(|&to| seen.insert(to)));
    }
    *graph.entry((current, load)).or_default() += 1;
    Some(Dependency(Some((current, load))))
}

fn remove_edge(edge: (LoadId, LoadId)) {
    let mut graph = graph();
    if let Some(callers @ 2..) = graph.remove(&edge) {
        graph.insert(edge, callers - 1);
    }
}

impl Drop for Dependency {
    #[inline]
    fn drop(&mut self) {
        self.0.into_iter().for_each(remove_edge);
    }
}
