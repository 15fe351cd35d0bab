//! Finds expired entries with no timer for each: a tournament over the buckets' earliest deadlines.
//!
//! A write lowers its bucket's time, and nothing raises it until the bucket is looked at. So a
//! removal or a renewal costs nothing here, and a time is only a lower bound.

use alloc::vec;
use alloc::vec::Vec;

use crate::entry::time::Time;

/// A binary tree whose root is at 1 and whose leaves are the second half. Empty until a deadline.
#[derive(Default)]
pub(super) struct Timers(Vec<Time>);

impl Timers {
    #[inline]
    pub(super) fn earliest(&self) -> Time {
        self.0.get(1).copied().unwrap_or(Time::NEVER)
    }

    pub(super) fn earliest_bucket(&self) -> usize {
        let (leaves, mut at) = (self.0.len() / 2, 1);
        while at < leaves {
            at = 2 * at + usize::from(self.0[2 * at + 1] < self.0[2 * at]);
        }
        at - leaves
    }

    #[inline]
    pub(super) fn lower(&mut self, bucket: usize, deadline: Time, buckets: usize) {
        if deadline != Time::NEVER {
            self.lower_path(bucket, deadline, buckets);
        }
    }

    fn lower_path(&mut self, bucket: usize, deadline: Time, buckets: usize) {
        if self.0.is_empty() {
            self.0 = vec![Time::NEVER; 2 * buckets];
        }
        let mut at = buckets + bucket;
        while at > 0 && self.0[at] > deadline {
            self.0[at] = deadline;
            at /= 2;
        }
    }

    pub(super) fn set(&mut self, bucket: usize, deadline: Time) {
        let mut at = self.0.len() / 2 + bucket;
        self.0[at] = deadline;
        while at > 1 {
            at /= 2;
            self.0[at] = self.0[2 * at].min(self.0[2 * at + 1]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_root_is_the_least_leaf_for_any_number_of_buckets() {
        let mut rng = fastrand::Rng::with_seed(1);
        for buckets in 1..40 {
            let (mut timers, mut leaves) = (Timers::default(), vec![Time::NEVER; buckets]);
            for step in 0..200 {
                let (bucket, time) = (rng.usize(..buckets), Time(rng.u64(..1000)));
                if step == 0 || rng.bool() {
                    timers.lower(bucket, time, buckets);
                    leaves[bucket] = leaves[bucket].min(time);
                } else {
                    timers.set(bucket, time);
                    leaves[bucket] = time;
                }
                assert_eq!(Some(&timers.earliest()), leaves.iter().min());
                assert_eq!(leaves[timers.earliest_bucket()], timers.earliest());
            }
        }
    }
}
