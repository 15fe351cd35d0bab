//! Random lives of threads and instances, against a table of what each slot should hold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use test_support::watchdog;
use thread_slots::ThreadSlots;

use crate::Worker;

struct Instance {
    slots: Arc<ThreadSlots<u64>>,
    hooked: Receiver<u64>,
    expected: BTreeMap<usize, u64>,
}

impl Instance {
    fn new() -> Self {
        let (hook, hooked) = channel();
        let slots = ThreadSlots::builder(|| 0).on_exit(move |n, _| hook.send(*n).unwrap());
        Self { slots: Arc::new(slots.build()), hooked, expected: BTreeMap::new() }
    }

    fn add(&mut self, id: usize, worker: &Worker, amount: u64) {
        let slots = Arc::clone(&self.slots);
        let held = worker.run(move || {
            let mut held = slots.enter().unwrap();
            *held += amount;
            *held
        });
        let expected = self.expected.entry(id).or_default();
        *expected += amount;
        assert_eq!(held, *expected);
    }

    fn drain(&mut self) {
        let mut drained = Vec::new();
        assert_eq!(self.slots.visit(|n, _| drained.push(std::mem::take(n))), 0);
        let mut expected: Vec<_> = self.expected.values_mut().map(std::mem::take).collect();
        drained.sort_unstable();
        expected.sort_unstable();
        assert_eq!(drained, expected);
    }
}

fn run(seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut workers = [(); 6].map(|()| Worker::new());
    let mut instances = [(); 3].map(|()| Instance::new());
    for _ in 0..300 {
        let (w, i) = (rng.usize(..workers.len()), rng.usize(..instances.len()));
        match rng.u8(..20) {
            0 => instances[i] = Instance::new(),
            1..=2 => instances[i].drain(),
            3..=5 => {
                workers[w] = Worker::new();
                for instance in &mut instances {
                    assert_eq!(instance.hooked.try_recv().ok(), instance.expected.remove(&w));
                }
            }
            _ => instances[i].add(w, &workers[w], rng.u64(1..1000)),
        }
    }
}

#[test]
fn slots_hooks_and_visits_follow_the_model() {
    watchdog(|| (0..12).for_each(run));
}
