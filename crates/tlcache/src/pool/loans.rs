//! Counts a pool's owned guards, with no count that threads share while the `Pool` lives.
//!
//! Each thread keeps a *tab* in its slot: guards made there, less guards dropped there. Only the sum
//! of the tabs and the central count means anything, and nobody needs it until the `Pool` is
//! dropped. That closes every tab into the central count, which from then on is an ordinary
//! reference count. All of them wrap, and have 64 bits on every target: forgetting a guard costs no
//! memory, so a program could forget 2³¹ of them, but not 2⁶³.
//!
//! No tab may be open after that. A thread raises its *sign*, fences and looks for `refusing`. The
//! closer sets `refusing`, fences and looks for signs. At least one sees the other, so either the
//! tab stays closed or the closer goes on visiting until the sign is down. A sign comes down with
//! `Release`, after the tab has been added.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use super::sync::{AtomicBool, AtomicU64, fence};

/// The `Pool`'s own share is odd and a guard's is even, so no partial sum looks like none.
const POOL: u64 = 1;
const GUARD: u64 = 2;

pub(super) struct Tab {
    is_open: bool,
    balance: u64,
}

impl Tab {
    pub(super) fn new() -> Self {
        Self { is_open: false, balance: 0 }
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.is_open
    }

    /// For an open tab.
    #[inline]
    pub(super) fn lend(&mut self) {
        self.balance = self.balance.wrapping_add(GUARD);
    }

    /// For an open tab.
    #[inline]
    pub(super) fn settle(&mut self) {
        self.balance = self.balance.wrapping_sub(GUARD);
    }
}

/// Tells other threads that a tab may be open.
#[derive(Default)]
pub(super) struct TabSign(AtomicBool);

impl TabSign {
    pub(super) fn is_up(&self) -> bool {
        self.0.load(Acquire)
    }
}

pub(super) struct Loans {
    central: AtomicU64,
    refusing: AtomicBool,
}

impl Default for Loans {
    fn default() -> Self {
        Self { central: AtomicU64::new(POOL), refusing: AtomicBool::new(false) }
    }
}

impl Loans {
    /// Says whether the tab is open now.
    pub(super) fn open_tab(&self, tab: &mut Tab, sign: &TabSign) -> bool {
        if !tab.is_open {
            sign.0.store(true, Relaxed);
            fence(SeqCst);
            tab.is_open = !self.refusing.load(Relaxed);
            sign.0.store(tab.is_open, Release);
        }
        tab.is_open
    }

    pub(super) fn close_tab(&self, tab: &mut Tab, sign: &TabSign) {
        if tab.is_open {
            self.central.fetch_add(core::mem::replace(tab, Tab::new()).balance, AcqRel);
            sign.0.store(false, Release);
        }
    }

    /// After this, every tab that is or will be open has its sign up.
    pub(super) fn refuse_tabs(&self) {
        self.refusing.store(true, Relaxed);
        fence(SeqCst);
    }

    /// Counts a guard that was made without a tab, while the `Pool` lives.
    pub(super) fn lend(&self) {
        self.central.fetch_add(GUARD, Relaxed);
    }

    /// Ends a guard without a tab, and says whether it was the last owner.
    pub(super) fn settle(&self) -> bool {
        self.central.fetch_sub(GUARD, AcqRel) == GUARD
    }

    /// Ends the `Pool`, once every tab is closed, and says whether it was the last owner.
    pub(super) fn settle_pool(&self) -> bool {
        self.central.fetch_sub(POOL, AcqRel) == POOL
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn forgotten_guards_never_make_a_live_one_look_like_the_last() {
        for forgotten in [1 << 31, 1 << 32, 1 << 40] {
            let loans = Loans::default();
            let sign = TabSign::default();
            let mut tab = Tab { is_open: true, balance: forgotten * GUARD };
            loans.lend();
            loans.close_tab(&mut tab, &sign);
            assert!(!loans.settle_pool());
            assert!(!loans.settle());
        }
    }
}
