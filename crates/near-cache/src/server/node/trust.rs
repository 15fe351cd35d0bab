//! What one link vouches for, and until when.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::SetOnce;

use crate::clock::Moment;
use crate::lease::Lease;
use crate::server::settings::Notices;
use crate::server::wire::Subscriber;
use crate::slots::{SlotSet, slot_of};

/// A lease, and the keys that may be stored under it. It never loses a slot: it is revoked instead.
#[derive(Clone)]
pub(crate) struct Grant {
    pub(super) lease: Arc<Lease>,
    /// `None` outside a cluster, where it covers every key.
    slots: Option<Arc<SlotSet>>,
}

impl Grant {
    pub(crate) fn lease_for(&self, key: &[u8]) -> Option<&Arc<Lease>> {
        let covered = self.slots.as_ref().is_none_or(|slots| slots.contains(slot_of(key)));
        covered.then_some(&self.lease)
    }
}

pub(crate) struct Trust {
    /// `None` while the link vouches for nothing.
    grant: Mutex<Option<Grant>>,
    /// Set under the lock of `grant`, after which there is no grant again.
    closed: SetOnce<()>,
    notices: Arc<dyn Notices>,
}

impl Trust {
    pub(super) fn new(notices: Arc<dyn Notices>) -> Self {
        Self { grant: Mutex::default(), closed: SetOnce::new(), notices }
    }

    /// The grant for a read that is about to be sent.
    pub(crate) fn grant(&self) -> Option<Grant> {
        self.lock().clone()
    }

    /// Takes in a heartbeat's answer.
    pub(crate) fn renew(&self, until: Moment, slots: Option<SlotSet>) {
        let mut grant = self.lock();
        if self.is_closed() || !until.is_ahead() {
            return self.replace(&mut grant, None);
        }
        let slots = slots.map(Arc::new);
        if let Some(current) = &mut *grant
            && current.slots.as_ref().zip(slots.as_ref()).is_none_or(|(old, new)| new.includes(old))
            && current.lease.renew(until)
        {
            current.slots = slots;
        } else {
            self.replace(&mut grant, Some(Grant { lease: Lease::new(until), slots }));
        }
    }

    /// Vouches only for what `narrow` leaves of its slots. Returns whether it lost any.
    pub(crate) fn restrict(&self, narrow: impl FnOnce(&SlotSet) -> SlotSet) -> bool {
        let mut grant = self.lock();
        let Some(Grant { lease, slots: Some(slots) }) = &*grant else { return false };
        let left = narrow(slots);
        if left.includes(slots) {
            return false;
        }
        let next = Grant { lease: Lease::new(lease.until()), slots: Some(Arc::new(left)) };
        self.replace(&mut grant, Some(next));
        true
    }

    /// Vouches for nothing until it is renewed.
    pub(crate) fn suspend(&self) {
        self.replace(&mut self.lock(), None);
    }

    pub(crate) fn close(&self) {
        let mut grant = self.lock();
        self.replace(&mut grant, None);
        _ = self.closed.set(());
    }

    /// Closes it once its values have passed to another link, which does not count as a reset.
    pub(super) fn close_after_handover(&self) {
        let mut grant = self.lock();
        if let Some(old) = grant.take() {
            old.lease.revoke();
            self.notices.revoked();
        }
        _ = self.closed.set(());
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.initialized()
    }

    pub(super) async fn closed(&self) {
        self.closed.wait().await;
    }

    fn replace(&self, grant: &mut Option<Grant>, next: Option<Grant>) {
        if let Some(old) = std::mem::replace(grant, next) {
            old.lease.revoke();
            self.notices.revoked();
            self.notices.reset();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Grant>> {
        self.grant.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Subscriber for Trust {
    fn changed(&self, key: &[u8]) {
        self.notices.changed(key);
    }

    /// Drops all that has been read so far, or is being read.
    fn flushed(&self) {
        let mut grant = self.lock();
        let next = grant.clone().map(|old| Grant { lease: Lease::new(old.lease.until()), ..old });
        self.replace(&mut grant, next);
    }

    fn disconnected(&self) {
        self.close();
    }
}
