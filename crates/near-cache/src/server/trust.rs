//! What one connection vouches for, and until when.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::SetOnce;

use super::settings::Notices;
use crate::clock::Moment;
use crate::lease::Lease;

pub(super) struct Trust {
    /// `None` until tracking is on.
    lease: Mutex<Option<Arc<Lease>>>,
    /// Set under the lock of `lease`, after which there is no lease again.
    closed: SetOnce<()>,
    notices: Arc<dyn Notices>,
}

impl Trust {
    pub(super) fn new(notices: Arc<dyn Notices>) -> Self {
        Self { lease: Mutex::default(), closed: SetOnce::new(), notices }
    }

    /// The lease for a read that is about to be sent.
    pub(super) fn lease(&self) -> Option<Arc<Lease>> {
        self.lock().clone()
    }

    /// Takes in a heartbeat's answer.
    pub(super) fn renew(&self, until: Moment) {
        let mut lease = self.lock();
        if !self.is_closed() && !lease.as_ref().is_some_and(|lease| lease.renew(until)) {
            self.replace(&mut lease, Some(Lease::new(until)));
        }
    }

    /// Drops all that has been read so far, or is being read.
    pub(super) fn reset(&self) {
        let mut lease = self.lock();
        let next = lease.as_ref().map(|lease| Lease::new(lease.until()));
        self.replace(&mut lease, next);
    }

    pub(super) fn close(&self) {
        let mut lease = self.lock();
        self.replace(&mut lease, None);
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

    fn replace(&self, lease: &mut Option<Arc<Lease>>, next: Option<Arc<Lease>>) {
        if let Some(old) = std::mem::replace(lease, next) {
            old.revoke();
            self.notices.revoked();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<Lease>>> {
        self.lease.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
