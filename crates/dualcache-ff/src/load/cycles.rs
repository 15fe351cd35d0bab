//! Which loads need which, so that loaders that need each other do not wait for ever.
//!
//! One graph serves every cache, since a cycle can pass through several. Only a load that is
//! started or awaited from inside a loader touches it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::context;

/// How many callers inside the first load need the second.
type Graph = BTreeMap<(usize, usize), usize>;

fn graph() -> MutexGuard<'static, Graph> {
    static GRAPH: Mutex<Graph> = Mutex::new(BTreeMap::new());
    GRAPH.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An edge of the graph, unless the caller is not inside a loader.
pub(super) struct Dependency(Option<(usize, usize)>);

/// Notes that the running loader, if any, needs `load`. `None` if `load` needs it in turn.
pub(super) fn depend(load: usize) -> Option<Dependency> {
    let Some(current) = context::current_load() else {
        return Some(Dependency(None));
    };
    let mut graph = graph();
    let (mut pending, mut seen) = (vec![load], BTreeSet::new());
    while let Some(from) = pending.pop() {
        if from == current {
            return None;
        }
        let needed = graph.range((from, 0)..=(from, usize::MAX)).map(|(&(_, to), _)| to);
        pending.extend(needed.filter(|&to| seen.insert(to)));
    }
    *graph.entry((current, load)).or_default() += 1;
    Some(Dependency(Some((current, load))))
}

impl Drop for Dependency {
    fn drop(&mut self) {
        let Some(edge) = self.0 else { return };
        let mut graph = graph();
        if let Some(callers @ 2..) = graph.remove(&edge) {
            graph.insert(edge, callers - 1);
        }
    }
}
