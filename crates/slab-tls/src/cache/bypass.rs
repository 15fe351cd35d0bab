//! Adaptive bypass: decides, for one direction, whether the stack is earning its keep.
//!
//! A gate counts nothing itself. It holds the readings of the bin's counters at which something has
//! to be decided, so a fast path pays at most one comparison. A hit pays none: it can only argue for
//! the stack, so a window that ends in hits is judged at the next operation that is not one.

use super::policy::Policy;

/// The counters of one direction, as they stand.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    /// Operations that the stack served: pops for allocation, pushes for free.
    pub(super) served: u64,
    pub(super) bypassed: u64,
    /// Freed slots that were reused, which is a hit for both directions.
    pub(super) hits: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Use,
    /// Use it, for the first time since it stepped aside.
    Retry,
    Bypass,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Unused,
    Window {
        hits_before: u64,
    },
    Aside,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Gate {
    /// The value of `served` that ends the window. Zero outside one.
    window_end: u64,
    /// The value of `bypassed` that ends the bypass. Zero outside one.
    bypass_end: u64,
    phase: Phase,
}

impl Gate {
    #[inline]
    pub(super) fn admits(&self, served: u64) -> bool {
        served < self.window_end
    }

    /// How many more operations the window has.
    #[inline]
    pub(super) fn left(&self, served: u64) -> usize {
        usize::try_from(self.window_end.saturating_sub(served)).unwrap_or(usize::MAX)
    }

    #[inline]
    pub(super) fn diverts(&self, bypassed: u64) -> bool {
        bypassed < self.bypass_end
    }

    /// What to do with the next operation.
    #[inline]
    pub(super) fn decide(&mut self, now: Reading, policy: &Policy) -> Verdict {
        match self.phase {
            Phase::Aside if self.diverts(now.bypassed) => Verdict::Bypass,
            Phase::Aside => {
                self.begin_window(now, policy);
                Verdict::Retry
            }
            Phase::Window { .. } if self.admits(now.served) => Verdict::Use,
            Phase::Window { hits_before } if now.hits - hits_before < policy.min_hits => {
                *self = Self {
                    window_end: 0,
                    bypass_end: now.bypassed + policy.bypass_length,
                    phase: Phase::Aside,
                };
                Verdict::Bypass
            }
            Phase::Window { .. } | Phase::Unused => {
                self.begin_window(now, policy);
                Verdict::Use
            }
        }
    }

    /// Counts an operation of the window that did not raise `served`.
    #[inline]
    pub(super) fn note_miss(&mut self) {
        self.window_end -= 1;
    }

    /// Ends a bypass early. A hit takes both directions, so one that retried while the other stood
    /// aside would fail, and the two could take turns for ever.
    pub(super) fn wake(&mut self, now: Reading, policy: &Policy) {
        if let Phase::Aside = self.phase {
            self.begin_window(now, policy);
        }
    }

    fn begin_window(&mut self, now: Reading, policy: &Policy) {
        *self = Self {
            window_end: now.served + policy.window,
            bypass_end: 0,
            phase: Phase::Window { hits_before: now.hits },
        };
    }
}
