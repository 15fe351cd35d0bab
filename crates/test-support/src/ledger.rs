//! Checks that values are dropped exactly once.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard};

/// Issues [`Tracked`] values and follows their drops. Clones share one record.
#[derive(Clone, Debug, Default)]
pub struct DropLedger(Arc<Mutex<Record>>);

#[derive(Debug, Default)]
struct Record {
    issued: u64,
    live: HashSet<u64>,
    dropped_twice: Vec<u64>,
}

impl DropLedger {
    /// An empty ledger.
    pub fn new() -> Self {
        Self::default()
    }

    /// A new value, with an id of its own.
    pub fn track(&self) -> Tracked {
        let mut record = self.record();
        let id = record.issued;
        record.issued += 1;
        record.live.insert(id);
        Tracked { id, ledger: self.clone() }
    }

    /// How many values have been issued.
    pub fn issued(&self) -> u64 {
        self.record().issued
    }

    /// How many values have not been dropped.
    pub fn live(&self) -> usize {
        self.record().live.len()
    }

    /// Panics unless every value has been dropped exactly once.
    #[track_caller]
    pub fn assert_all_dropped_once(&self) {
        let twice = self.record().dropped_twice.clone();
        assert!(twice.is_empty(), "dropped twice: {twice:?}");
        assert_eq!(self.live(), 0, "values never dropped");
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

/// A value whose drop a [`DropLedger`] records. A clone is a new value.
#[derive(Debug)]
pub struct Tracked {
    id: u64,
    ledger: DropLedger,
}

impl Tracked {
    /// Its place in the order of issue, from 0.
    pub fn id(&self) -> u64 {
        self.id
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.ledger.track()
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let mut record = self.ledger.record();
        if !record.live.remove(&self.id) {
            record.dropped_twice.push(self.id);
        }
    }
}
