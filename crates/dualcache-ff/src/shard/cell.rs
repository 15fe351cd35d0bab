//! What one shard is made of, and how that lies in memory.

use alloc::vec::Vec;

use cache_metrics::Tally;

use super::bookmarks::Bookmarks;
use super::claims::Claims;
use super::notices::Notices;
use crate::policy::Policy;
use crate::reclaim::Limbo;
use crate::sync::Mutex;
use crate::table::Table;

/// Written under the lock, and read without it.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Gauges {
    /// Entries that are not pinned.
    pub(crate) evictable: Tally,
    /// New keys ever taken in.
    pub(crate) admitted: Tally,
    /// By cause.
    pub(crate) departures: [Tally; 4],
}

/// In the order in which a write uses them, so that it touches few cache lines.
#[repr(C)]
pub(super) struct State<K, V> {
    /// Whether the next change must raise the daemon's signal.
    pub(super) is_watched: bool,
    pub(super) has_chores: bool,
    pub(super) offers: u32,
    pub(super) table: Table<K, V>,
    pub(super) policy: Policy,
    pub(super) limbo: Limbo<K, V>,
    pub(super) claims: Claims<K, V>,
    pub(super) notices: Notices<K, V>,
    pub(super) bookmarks: Bookmarks,
    /// The numbers of the batches of garbage that threads are in the middle of dropping.
    pub(super) drops: Vec<u64>,
    pub(super) next_drop: u64,
}

#[repr(C, align(128))]
pub(crate) struct Cell<K, V> {
    pub(crate) gauges: Gauges,
    pub(super) number: usize,
    pub(super) state: Mutex<State<K, V>>,
}

impl<K, V> Cell<K, V> {
    pub(super) fn new(number: usize, table: Table<K, V>) -> Self {
        let state = Mutex::new(State {
            is_watched: true,
            has_chores: false,
            offers: 0,
            table,
            policy: Policy::default(),
            claims: Claims::new(),
            limbo: Limbo::new(),
            notices: Notices::new(),
            bookmarks: Bookmarks::default(),
            drops: Vec::new(),
            next_drop: 0,
        });
        Self { gauges: Gauges::default(), number, state }
    }
}
