use alloc::collections::BTreeMap;

use super::*;

/// A cache of keys alone, which tells the policy of everything at once.
#[derive(Default)]
struct Simulation {
    policy: Policy,
    ids: BTreeMap<u64, Id>,
    keys: BTreeMap<Id, u64>,
    issued: u32,
}

impl Simulation {
    fn new(capacity: u64) -> Self {
        let mut simulation = Self::default();
        simulation.policy.set_capacity(capacity);
        simulation
    }

    fn request(&mut self, key: u64, weight: u32) -> bool {
        if let Some(&id) = self.ids.get(&key) {
            self.policy.update(id, weight);
            self.make_room(0);
            return true;
        }
        self.make_room(weight.into());
        let id = self.policy.freed.pop().unwrap_or_else(|| {
            self.issued += 1;
            Id(self.issued - 1)
        });
        assert_eq!(self.keys.insert(id, key), None, "an id was freed while in use");
        self.ids.insert(key, id);
        self.policy.admit(id, KeyHash::mix(key.wrapping_mul(key | 1)), weight);
        false
    }

    fn make_room(&mut self, weight: u64) {
        while let Some((id, _)) = self.policy.next_victim(weight) {
            self.policy.evict(id);
            self.ids.remove(&self.keys.remove(&id).expect("a victim is cached"));
        }
    }

    fn hit_ratio(&mut self, keys: impl ExactSizeIterator<Item = u64>) -> f64 {
        let requests = keys.len() as f64;
        keys.filter(|&key| self.request(key, 1)).count() as f64 / requests
    }
}

#[test]
fn totals_ids_and_saturation_stay_true_under_random_changes() {
    let (mut cache, mut rng) = (Simulation::new(300), fastrand::Rng::with_seed(4));
    let mut saturated = BTreeMap::new();
    for _ in 0..30_000 {
        let key = rng.u64(..400).min(rng.u64(..400));
        if rng.u8(..10) > 0 {
            cache.request(key, rng.u32(1..5));
        } else if let Some(id) = cache.ids.remove(&key) {
            cache.keys.remove(&id);
            cache.policy.remove(id);
        }
        let policy = &mut cache.policy;
        saturated.extend(policy.saturated.drain(..));
        assert_eq!(policy.len(), cache.ids.len());
        assert_eq!(policy.weight(), cache.keys.keys().map(|&id| policy.weight_of(id)).sum::<u64>());
        assert!(policy.weight() <= 300);
        let at_top = cache.keys.keys().filter(|&&id| policy.entries[id].rank == MAX_RANK);
        assert!(at_top.eq(saturated.iter().filter(|(_, is_set)| **is_set).map(|(id, _)| id)));
    }
    assert!(cache.issued < 250, "ids are used again");
}

#[test]
fn a_loop_larger_than_the_cache_hits_nearly_as_often_as_it_can() {
    for capacity in [300, 500, 700, 900] {
        let ratio =
            Simulation::new(capacity).hit_ratio((0..200_000_u32).map(|n| u64::from(n % 1000)));
        assert!(ratio > 0.87 * capacity as f64 / 1000.0, "capacity {capacity}: {ratio}");
    }
}

#[test]
fn a_loop_longer_than_the_ghost_set_keeps_part_of_itself_cached() {
    let ratio = Simulation::new(100).hit_ratio((0..60_000_u32).map(|n| u64::from(n % 1000)));
    assert!(ratio > 0.07, "{ratio}");
}

#[test]
fn a_new_working_set_replaces_an_old_one() {
    let (mut cache, mut rng) = (Simulation::new(1000), fastrand::Rng::with_seed(5));
    for phase in 0..4 {
        let mut run = || cache.hit_ratio((0..10_000).map(|_| phase * 1000 + rng.u64(..800)));
        let [_, settled] = [run(), run()];
        assert!(settled > 0.95, "phase {phase}: {settled}");
    }
}

#[test]
fn the_fifo_grows_when_keys_come_back_after_leaving_it() {
    let mut cache = Simulation::new(1000);
    (0..10_000).for_each(|n| _ = cache.request(n % 950, 1));
    // Each key is asked for twice, 150 new keys apart.
    let twice = (20_000..100_000_u32).map(|n| u64::from(n / 2 - n % 2 * 150));
    let ratio = cache.hit_ratio(twice);
    assert!(cache.policy.split.fifo >= 150 && ratio > 0.45, "{ratio}");
}
