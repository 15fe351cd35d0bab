//! What one connection vouches for, and until when.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::SetOnce;

use super::settings::Notices;
use super::slots::{SlotNumbers, SlotSet};
use crate::clock::Moment;
use crate::lease::Lease;

pub(super) struct Trust {
    state: Mutex<State>,
    /// Set under the lock of `state`, after which there is no lease again.
    closed: SetOnce<()>,
    notices: Arc<dyn Notices>,
    numbers: Arc<SlotNumbers>,
}

#[derive(Default)]
struct State {
    /// `None` until tracking is on.
    lease: Option<Arc<Lease>>,
    /// `None` outside a cluster.
    slots: Option<SlotSet>,
}

impl Trust {
    pub(super) fn new(notices: Arc<dyn Notices>, numbers: Arc<SlotNumbers>) -> Self {
        Self { state: Mutex::default(), closed: SetOnce::new(), notices, numbers }
    }

    /// The lease for a read of `key` that is about to be sent, if the node vouches for the key.
    pub(super) fn lease_for(&self, key: &[u8]) -> Option<Arc<Lease>> {
        let state = self.state();
        let vouched = state.slots.as_ref().is_none_or(|slots| slots.contains(self.numbers.of(key)));
        state.lease.as_ref().filter(|_| vouched).cloned()
    }

    /// Takes in a heartbeat's answer. Returns whether the node's slots have changed.
    pub(super) fn renew(&self, until: Moment, slots: Option<SlotSet>) -> bool {
        let mut state = self.state();
        if self.is_closed() {
            return false;
        }
        let kept =
            slots.as_ref().zip(state.slots.as_ref()).is_none_or(|(new, old)| new.includes(old));
        if !(kept && state.lease.as_ref().is_some_and(|lease| lease.renew(until))) {
            self.replace(&mut state, Some(Lease::new(until)));
        }
        let changed = state.slots.is_some() && state.slots != slots;
        state.slots = slots;
        changed
    }

    /// Drops all that has been read so far, or is being read.
    pub(super) fn reset(&self) {
        let mut state = self.state();
        let next = state.lease.as_ref().map(|lease| Lease::new(lease.until()));
        self.replace(&mut state, next);
    }

    /// The node has shown that `key` is no longer its own. If that is news, it vouches for nothing
    /// until its next heartbeat says what is.
    pub(super) fn disown(&self, key: &[u8]) {
        let mut state = self.state();
        if state.slots.as_ref().is_some_and(|slots| slots.contains(self.numbers.of(key))) {
            state.slots = Some(SlotSet::empty());
            self.replace(&mut state, None);
        }
    }

    pub(super) fn close(&self) {
        let mut state = self.state();
        self.replace(&mut state, None);
        _ = self.closed.set(());
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.initialized()
    }

    pub(super) async fn closed(&self) {
        self.closed.wait().await;
    }

    pub(super) fn changed(&self, key: &[u8]) {
        self.notices.changed(key);
    }

    fn replace(&self, state: &mut State, next: Option<Arc<Lease>>) {
        if let Some(old) = std::mem::replace(&mut state.lease, next) {
            old.revoke();
            self.notices.revoked();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
