//! How many slabs are worth keeping warm.
//!
//! The only evidence is a regret: a slab is faulted in soon after a slab was released. Each regret
//! allows one more warm slab, and each slab that stays warm and unused for a whole period allows one
//! fewer. So a phase that happens once earns nothing, and one that repeats is warm from its third
//! turn on.

use std::time::Duration;

/// A release is remembered, and an unused slab kept, for between one and two of these.
pub(crate) const PERIOD: Duration = Duration::from_millis(600);

#[derive(Default)]
pub(super) struct Demand {
    /// Slabs released and not yet regretted, since `period_start` and in the period before it.
    released: [usize; 2],
    period_start: Duration,
    allowance: usize,
    last_return: Duration,
}

impl Demand {
    pub(super) fn allowance(&self) -> usize {
        self.allowance
    }

    /// Slabs came back, and `released` of them went to the system for want of an allowance.
    pub(super) fn note_return(&mut self, released: usize, now: Duration) {
        self.advance(now);
        self.released[0] += released;
        self.last_return = now;
    }

    /// `slabs` had to be faulted in, while the reserve was or was not `empty`.
    pub(super) fn note_fault(&mut self, slabs: usize, empty: bool, now: Duration) {
        self.advance(now);
        // What was allowed and then never came back has not expired with any slab.
        if empty && now.saturating_sub(self.last_return) >= 2 * PERIOD {
            self.allowance = 0;
        }
        let mut left = slabs;
        for released in self.released.iter_mut().rev() {
            let regrets = left.min(*released);
            (*released, left) = (*released - regrets, left - regrets);
            self.allowance += regrets;
        }
    }

    /// `slabs` were not used for a period.
    pub(super) fn note_expiry(&mut self, slabs: usize) {
        self.allowance = self.allowance.saturating_sub(slabs);
    }

    fn advance(&mut self, now: Duration) {
        let age = now.saturating_sub(self.period_start);
        if age >= 2 * PERIOD {
            (self.released, self.period_start) = ([0, 0], now);
        } else if age >= PERIOD {
            (self.released, self.period_start) =
                ([0, self.released[0]], self.period_start + PERIOD);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_slabs_that_are_faulted_in_again_soon_are_allowed() {
        for (faults, pause, allowed) in [(30, 0, 30), (300, 0, 100), (30, 1, 30), (30, 2, 0)] {
            let mut demand = Demand::default();
            demand.note_fault(100, true, 10 * PERIOD);
            assert_eq!(demand.allowance(), 0);
            demand.note_return(100, 10 * PERIOD);
            demand.note_fault(faults, true, (10 + pause) * PERIOD);
            assert_eq!(demand.allowance(), allowed);
        }
    }

    #[test]
    fn a_trickle_of_releases_does_not_keep_an_old_phase_in_mind() {
        let mut demand = Demand::default();
        demand.note_return(10_000, Duration::ZERO);
        (1..=8).for_each(|step| demand.note_return(1, step * PERIOD / 4));
        demand.note_fault(10_000, true, 2 * PERIOD);
        assert_eq!(demand.allowance(), 5);
    }

    #[test]
    fn an_allowance_lapses_with_its_slabs_or_when_nothing_comes_back() {
        let mut demand = Demand::default();
        demand.note_return(100, Duration::ZERO);
        demand.note_fault(100, true, Duration::ZERO);
        demand.note_expiry(40);
        demand.note_fault(1, false, 3 * PERIOD);
        assert_eq!(demand.allowance(), 60);
        demand.note_fault(1, true, 3 * PERIOD);
        assert_eq!(demand.allowance(), 0);
    }
}
