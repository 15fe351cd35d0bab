//! Runs one experiment on every subject.

use anyhow::Result;

use super::caches::{Cache, LockedLru, Ours, OursWithTtl, QuickCache, ReadOnlyMap};
use crate::harness::{Sample, Subject};

pub(super) trait Experiment {
    /// Sets up a subject, and returns what runs one round of it.
    fn prepare<C: Cache>(&self) -> impl FnMut() -> Result<Sample>;
}

/// Ours and the peers.
pub(super) fn caches(experiment: &impl Experiment, full: bool) -> Vec<Subject<'_>> {
    let mut subjects = vec![
        Subject::ours(experiment.prepare::<Ours>()),
        Subject::peer("quick_cache", experiment.prepare::<QuickCache>()),
        Subject::peer("Mutex<lru>", experiment.prepare::<LockedLru>()),
    ];
    if full {
        subjects.extend(heavy::caches(experiment));
    }
    subjects
}

/// Ours with its tiers on and with a time to live, and the maps, which suit only an experiment that never writes.
pub(super) fn readers(experiment: &impl Experiment, full: bool) -> Vec<Subject<'_>> {
    let mut subjects = vec![
        Subject::variant("tiers on", experiment.prepare::<Ours<true>>()),
        Subject::variant("with a TTL", experiment.prepare::<OursWithTtl>()),
        Subject::floor("hashbrown", experiment.prepare::<ReadOnlyMap>()),
    ];
    if full {
        subjects.extend(heavy::maps(experiment));
    }
    subjects
}

#[cfg(feature = "dualcache-ff-full")]
mod heavy {
    use super::super::heavy::{Foyer, Moka, Papaya, TinyUfo};
    use super::{Experiment, Subject};

    pub(super) fn caches(experiment: &impl Experiment) -> [Subject<'_>; 3] {
        [
            Subject::peer("moka", experiment.prepare::<Moka>()),
            Subject::peer("TinyUFO", experiment.prepare::<TinyUfo>()),
            Subject::peer("foyer", experiment.prepare::<Foyer>()),
        ]
    }

    pub(super) fn maps(experiment: &impl Experiment) -> [Subject<'_>; 1] {
        [Subject::floor("papaya", experiment.prepare::<Papaya>())]
    }
}

#[cfg(not(feature = "dualcache-ff-full"))]
mod heavy {
    pub(super) use self::caches as maps;
    use super::{Experiment, Subject};

    pub(super) fn caches(_: &impl Experiment) -> [Subject<'_>; 0] {
        []
    }
}
