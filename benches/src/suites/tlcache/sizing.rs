//! What a capacity buys: hit ratio by burst size, and speed and footprint by capacity.

use anyhow::{Result, ensure};
use tlcache::{Pool, ThreadLocalCache};

use super::objects::{Node, ensure_intact};
use super::pace::{paced, workload};
use crate::Bench;
use crate::harness::heap::Meter;
use crate::harness::{Better, Metric, Sample, Subject, Workload, time};

/// The cache or pool itself and the objects that it keeps, once all are returned.
const FOOTPRINT: Metric = Metric::new("footprint", "B", Better::Lower);

/// Hits in either level. The hit ratio counts only those in the thread's own cache.
const REUSED: Metric = Metric::new("reused", "%", Better::Neither);

pub(super) fn run(bench: &mut Bench) -> Result<()> {
    for burst in [1, 4, 16, 64, 256, 2048] {
        let bursts = &[burst; 100];
        let name = format!("hit ratio at the default capacities, burst {burst}");
        bench.compare(Workload::new(name).rounds(1), || {
            Ok(vec![
                Subject::ours(|| census(|| Ok(Pool::default()), bursts)),
                Subject::variant("block", || census(|| Ok(Block::<16>::default()), bursts)),
            ])
        })?;
    }

    // From 1 to 256, with as many in each doubling of the size.
    let mut rng = fastrand::Rng::with_seed(1);
    let bursts: Vec<_> = (0..500).map(|_| 257f64.powf(rng.f64()) as usize).collect();
    by_capacity::<8>(bench, &bursts)?;
    by_capacity::<16>(bench, &bursts)?;
    by_capacity::<32>(bench, &bursts)?;
    by_capacity::<64>(bench, &bursts)?;
    by_capacity::<128>(bench, &bursts)?;
    by_capacity::<256>(bench, &bursts)
}

fn by_capacity<const N: usize>(bench: &mut Bench, bursts: &[usize]) -> Result<()> {
    bench.compare(workload(bench, "mixed bursts").capacity(N), || {
        let pool = || Ok(Pool::builder(Node::default).local_capacity(N).build()?);
        Ok(vec![
            Subject::ours(timed(pool, bursts)?),
            Subject::variant("block", timed(|| Ok(Block::<N>::default()), bursts)?),
        ])
    })
}

/// The pool or the block, on one thread.
trait Store {
    /// Takes and returns each burst in turn. Returns whether every object came back intact.
    fn replay(&mut self, bursts: &[usize]) -> bool;

    /// The takes so far that the thread's cache served, and those that needed a new object.
    fn hits_and_misses(&self) -> (u64, u64);
}

impl Store for Pool<Node> {
    fn replay(&mut self, bursts: &[usize]) -> bool {
        let (mut loans, mut intact) = (Vec::new(), true);
        for &burst in bursts {
            loans.extend((0..burst).map(|number| {
                let mut node = self.get();
                node.stamp(number);
                node
            }));
            loans.drain(..).enumerate().for_each(|(number, node)| intact &= node.bears(number));
        }
        intact
    }

    fn hits_and_misses(&self) -> (u64, u64) {
        let stats = self.stats();
        (stats.local_hits, stats.created)
    }
}

/// A block in front of the allocator.
#[derive(Default)]
struct Block<const N: usize> {
    cache: ThreadLocalCache<Box<Node>, N>,
    takes: u64,
    misses: u64,
}

impl<const N: usize> Store for Block<N> {
    fn replay(&mut self, bursts: &[usize]) -> bool {
        let (mut loans, mut intact) = (Vec::new(), true);
        for &burst in bursts {
            self.takes += burst as u64;
            loans.extend((0..burst).map(|number| {
                let mut node = self.cache.pop().unwrap_or_else(|| {
                    self.misses += 1;
                    Box::default()
                });
                node.stamp(number);
                node
            }));
            for (number, node) in loans.drain(..).enumerate() {
                intact &= node.bears(number);
                drop(self.cache.push(node));
            }
        }
        intact
    }

    fn hits_and_misses(&self) -> (u64, u64) {
        (self.takes - self.misses, self.misses)
    }
}

/// The figures that are not times, from a new store.
fn census<S: Store>(new: impl Fn() -> Result<S>, bursts: &[usize]) -> Result<Sample> {
    let meter = Meter::start();
    let mut store = Box::new(new()?);
    ensure_intact(store.replay(bursts))?;
    let footprint = meter.bytes();
    let takes = bursts.iter().sum::<usize>() as u64;
    let (hits, misses) = store.hits_and_misses();
    ensure!(hits + misses <= takes, "more hits and misses than takes");
    let percent = |count: u64| 100.0 * count as f64 / takes as f64;
    Ok(Sample::of(Metric::HIT_RATIO, percent(hits))
        .with(REUSED, percent(takes - misses))
        .with(FOOTPRINT, footprint))
}

/// Rounds of a warm store, each with the census beside its times.
fn timed<S: Store>(
    new: impl Fn() -> Result<S>,
    bursts: &[usize],
) -> Result<impl FnMut() -> Result<Sample>> {
    let (census, mut store) = (census(&new, bursts)?, new()?);
    let takes = bursts.iter().sum();
    Ok(paced(takes, move |repeats| {
        let work = || ensure_intact((0..repeats).all(|_| store.replay(bursts)));
        let mut sample = time(repeats * takes, work)?;
        for metric in [Metric::HIT_RATIO, REUSED, FOOTPRINT] {
            let value = census.get(&metric).unwrap_or(f64::NAN);
            sample = sample.with(metric, value);
        }
        Ok(sample)
    }))
}
