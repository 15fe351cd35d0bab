//! For how long one connection vouches for the values that were read through it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::clock::Moment;

const REVOKED: u64 = 0;

/// Shared by every value that a connection vouches for, so that one store withdraws them all.
///
/// It never comes back once it is revoked or has run out. A reader looks at the entry first and the
/// lease second, and a revival in between would vouch for an entry that a late notice had removed.
#[derive(Debug)]
// Apart from the reference count, which every miss writes.
#[repr(align(128))]
pub(crate) struct Lease {
    until: AtomicU64,
}

impl Lease {
    pub(crate) fn new(until: Moment) -> Arc<Self> {
        Arc::new(Self { until: AtomicU64::new(until.0) })
    }

    #[inline]
    pub(crate) fn until(&self) -> Moment {
        Moment(self.until.load(Acquire))
    }

    /// Moves the end to `until`. Returns false if it is too late for that.
    pub(crate) fn renew(&self, until: Moment) -> bool {
        let extend = |end| Moment(end).is_ahead().then_some(until.0);
        self.until.fetch_update(Release, Acquire, extend).is_ok()
    }

    pub(crate) fn revoke(&self) {
        self.until.store(REVOKED, Release);
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.until.load(Acquire) == REVOKED
    }
}

/// The grounds on which one value may be served without asking the server.
#[derive(Clone, Debug)]
pub(crate) struct Voucher {
    pub(crate) lease: Arc<Lease>,
    /// No later than the key's expiry on the server.
    pub(crate) expires: Moment,
}

impl Voucher {
    #[inline]
    pub(crate) fn holds(&self) -> bool {
        self.lease.until().min(self.expires).is_ahead()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_that_ran_out_or_was_revoked_cannot_be_renewed() {
        assert!(!Lease::new(Moment::now()).renew(Moment::NEVER));
        let lease = Lease::new(Moment::NEVER);
        assert!(lease.renew(Moment::NEVER));
        lease.revoke();
        assert!(!lease.renew(Moment::NEVER));
        assert!(!Voucher { lease, expires: Moment::NEVER }.holds());
    }
}
