//! Rounds reduced to medians, and the ratios between subjects.

use super::{Better, Metric, Role, Sample, Workload};
use crate::suites::Suite;

/// One metric over all rounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub(crate) median: f64,
    /// Half the interquartile range, in percent of the median. `None` after a single round.
    pub(crate) spread: Option<f64>,
}

impl Reading {
    fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let last = values.len().checked_sub(1)?;
        let quantile = |q: f64| {
            let at = q * last as f64;
            let (low, high) = (values[at.floor() as usize], values[at.ceil() as usize]);
            low + (high - low) * at.fract()
        };
        let median = quantile(0.5);
        let spread = (last > 0 && median != 0.0)
            .then(|| 50.0 * (quantile(0.75) - quantile(0.25)) / median.abs());
        Some(Self { median, spread })
    }
}

/// One subject's rounds.
#[derive(Clone, Debug)]
pub(crate) struct Measured {
    pub(crate) role: Role,
    pub(crate) samples: Vec<Sample>,
}

impl Measured {
    pub(crate) fn reading(&self, metric: &Metric) -> Option<Reading> {
        Reading::of(self.samples.iter().filter_map(|s| s.get(metric)).collect())
    }
}

/// How far ours is ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lead {
    /// Above 1 is a win.
    Times(f64),
    /// Above 0 is a win.
    Points(f64),
}

/// Every subject on one workload.
#[derive(Clone, Debug)]
pub(crate) struct Comparison {
    pub(crate) suite: Suite,
    pub(crate) workload: Workload,
    pub(crate) subjects: Vec<Measured>,
}

impl Comparison {
    /// In the order first measured.
    pub(crate) fn metrics(&self) -> Vec<&Metric> {
        let mut metrics = Vec::new();
        let samples = self.subjects.iter().flat_map(|subject| &subject.samples);
        for (metric, _) in samples.flat_map(|sample| &sample.0) {
            if !metrics.contains(&metric) {
                metrics.push(metric);
            }
        }
        metrics
    }

    pub(crate) fn label(&self, role: &Role) -> String {
        match role {
            Role::Ours => self.suite.to_string(),
            Role::Variant(name) => format!("ours, {name}"),
            Role::Peer(name) => name.clone(),
            Role::Floor(name) => format!("floor: {name}"),
        }
    }

    pub(crate) fn lead_over_best_peer(&self, metric: &Metric) -> Option<Lead> {
        let peers = self.medians(metric, |role| matches!(role, Role::Peer(_)));
        let best = match metric.better {
            Better::Higher => peers.reduce(f64::max),
            _ => peers.reduce(f64::min),
        };
        self.lead(metric, best?)
    }

    pub(crate) fn lead_over_floor(&self, metric: &Metric) -> Option<Lead> {
        let mut floors = self.medians(metric, |role| matches!(role, Role::Floor(_)));
        self.lead(metric, floors.next()?)
    }

    fn medians(&self, metric: &Metric, which: fn(&Role) -> bool) -> impl Iterator<Item = f64> {
        let subjects = self.subjects.iter().filter(move |s| which(&s.role));
        subjects.filter_map(|s| Some(s.reading(metric)?.median))
    }

    fn lead(&self, metric: &Metric, other: f64) -> Option<Lead> {
        let ours = self.medians(metric, |role| *role == Role::Ours).next()?;
        if *metric == Metric::HIT_RATIO {
            return Some(Lead::Points(ours - other));
        }
        let times = match metric.better {
            Better::Lower => other / ours,
            Better::Higher => ours / other,
            Better::Neither => return None,
        };
        times.is_finite().then_some(Lead::Times(times))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wild_round_moves_neither_the_median_nor_the_spread() {
        let reading = Reading::of(vec![11.0, 900.0, 9.0, 10.0, 8.0]).unwrap();
        assert_eq!((reading.median, reading.spread), (10.0, Some(10.0)));
    }

    #[test]
    fn the_lead_is_over_the_best_peer_on_each_metric() {
        let subject = |role, time, hits| Measured {
            role,
            samples: vec![Sample::of(Metric::TIME, time).with(Metric::HIT_RATIO, hits)],
        };
        let comparison = Comparison {
            suite: Suite::Tlcache,
            workload: Workload::new("w"),
            subjects: vec![
                subject(Role::Ours, 10.0, 50.0),
                subject(Role::Variant("v".into()), 1.0, 99.0),
                subject(Role::Peer("slow".into()), 90.0, 53.0),
                subject(Role::Peer("quick".into()), 20.0, 40.0),
                subject(Role::Floor("f".into()), 5.0, 100.0),
            ],
        };
        let over_peer = |metric| comparison.lead_over_best_peer(&metric);
        assert_eq!(over_peer(Metric::TIME), Some(Lead::Times(2.0)));
        assert_eq!(over_peer(Metric::HIT_RATIO), Some(Lead::Points(-3.0)));
        let over_floor = comparison.lead_over_floor(&Metric::TIME);
        assert_eq!(over_floor, Some(Lead::Times(0.5)));
    }
}
