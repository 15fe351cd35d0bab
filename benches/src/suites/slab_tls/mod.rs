//! slab-tls beside the system's malloc, mimalloc, jemalloc and sharded-slab, with bumpalo as floor.
//!
//! Objects are 128 bytes. Each is written whole when allocated, and checked when freed. A time is
//! for one object, so it covers an allocation and a free. For a region it is for one request.

mod allocators;
mod cross;
mod frames;
mod local;
mod phase;
mod pin;
mod replay;
mod requests;
mod subjects;

use std::cell::LazyCell;

use anyhow::Result;
use slab_tls::Slab;

use self::allocators::{BumpPerEpoch, Handles, Mimalloc, Object};
use self::cross::CrossThread;
use self::local::{Bulk, Churn, Pair};
use self::phase::{BusyPhases, Phase};
use self::replay::{Lifetimes, Replay};
use self::requests::Requests;
use self::subjects::{Local, Measure, OnThreads, Round, line_up, mallocs};
use crate::harness::{Bench, Metric, Subject, Workload};
use crate::input::{Trace, trace_paths};

const LIVE: usize = 100_000;
const REPLACEMENTS: usize = 1_000_000;
/// The ways to replay a trace, with the objects in each epoch.
const EPOCHS: [(&str, Option<usize>); 2] = [("one epoch", None), ("rotating", Some(50_000))];

/// Runs the suite.
pub fn run(bench: &mut Bench) -> Result<()> {
    let (options, files) = (bench.options(), bench.files());
    if options.generated() {
        for measure in [Measure::Rate, Measure::Latency] {
            generated(bench, measure)?;
        }
        rotation(bench)?;
        requests(bench)?;
        scattered(bench)?;
        handles(bench)?;
        resident(bench)?;
        scaling(bench)?;
    }
    if let Some(trace) = &files.trace {
        replay(bench, "your trace", trace, 1)?;
    }
    if let Some(data) = &options.data {
        for path in trace_paths(data)? {
            let trace = Trace::read(&path)?;
            replay(bench, "trace", &trace, 1)?;
            if unshared_threads(bench).contains(&2) {
                replay(bench, "trace on two threads", &trace, 2)?;
            }
        }
        for (kind, threads) in [("trace", "1 thread"), ("trace on two threads", "2 threads")] {
            for (name, _) in EPOCHS {
                let mean = format!("mean of traces, {name}, {threads}");
                bench.mean(&mean, &format!("{kind}, {name}"), &Metric::TIME);
            }
        }
    }
    Ok(())
}

fn generated(bench: &mut Bench, measure: Measure) -> Result<()> {
    let options = bench.options();
    // Timing each operation takes several times as long, and needs fewer of them.
    let (suffix, objects, rounds) = match (measure, options.full) {
        (Measure::Rate, false) => ("", 300_000, 5),
        (Measure::Rate, true) => ("", REPLACEMENTS, 5),
        (Measure::Latency, false) => (" latency", 20_000, 3),
        (Measure::Latency, true) => (" latency", 100_000, 3),
    };
    // Enough that the bypass left over from filling the table is a small part of the run.
    let replacements = if measure == Measure::Rate { REPLACEMENTS } else { objects.max(100_000) };
    let victims = LazyCell::new(|| Churn::victims(LIVE, replacements, 0.5));
    let churn = |alternate, count| Churn { live: LIVE, victims: &victims[..count], alternate };
    let bulk = |batch: usize, objects: usize| Bulk {
        batch,
        batches: objects.div_ceil(batch),
        warm_ups: 1,
        rotate: false,
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    for threads in options.thread_counts() {
        // Threads that outnumber the cores measure the scheduler's slices, not the allocator's tail.
        if threads > cores && measure == Measure::Latency {
            continue;
        }
        let (rounds, share) = if threads > cores { (1, 4) } else { (rounds, 1) };
        let (objects, replacements) = (objects / share, replacements / share);
        let named = |name: &str| Workload::new(format!("{name}{suffix}")).threads(threads);
        let on = (threads, measure);
        local(bench, named("pair").rounds(2 * rounds + 1), on, || Pair { objects })?;
        local(bench, named("churn").rounds(if options.full { rounds } else { 3 }), on, || {
            churn(false, replacements)
        })?;
        local(bench, named("bulk").rounds(rounds), on, || bulk(LIVE, objects))?;
        let cross = CrossThread { producers: threads, objects, measure };
        bench.compare(named("cross-thread free").rounds(rounds), || Ok(line_up(cross)))?;
        if threads > cores || (threads > 1 && !options.full) {
            continue;
        }
        // Their tails need more operations than the short run has time for.
        if measure == Measure::Latency && !options.full {
            continue;
        }
        let workload = named("churn in two epochs").rounds(3);
        local(bench, workload, on, || churn(true, objects))?;
        if measure == Measure::Latency {
            for batch in [100, 10_000, 100_000] {
                let workload = named(&format!("rotation every {batch} objects")).rounds(3);
                local(bench, workload, on, || rotating(batch, objects))?;
            }
        }
    }
    Ok(())
}

/// A stream of epochs, timed from the fourth on. The warm reserve serves a stream from its third.
fn rotating(batch: usize, objects: usize) -> Bulk {
    Bulk { batch, batches: objects.div_ceil(batch), warm_ups: 3, rotate: true }
}

/// The thread counts that have a core each.
fn unshared_threads(bench: &Bench) -> Vec<usize> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    bench.options().thread_counts().into_iter().filter(|&threads| threads <= cores).collect()
}

fn rotation(bench: &mut Bench) -> Result<()> {
    for threads in unshared_threads(bench) {
        for batch in [100, 1000, 10_000, 100_000] {
            let workload =
                Workload::new(format!("rotation every {batch} objects")).threads(threads);
            local(bench, workload.rounds(5), (threads, Measure::Rate), || {
                rotating(batch, 300_000)
            })?;
        }
    }
    // What the rows above leave out. Each subject starts in a new process, and so is cold.
    let workload = Workload::new("first two epochs of 100000 objects").isolated().rounds(5);
    local(bench, workload, (1, Measure::Rate), || Bulk {
        warm_ups: 0,
        ..rotating(100_000, 200_000)
    })
}

fn requests(bench: &mut Bench) -> Result<()> {
    let requests = LazyCell::new(|| Requests::new(2000));
    for threads in unshared_threads(bench) {
        let workload = Workload::new("a region for each request").threads(threads).rounds(11);
        bench.compare(workload, || Ok(requests.line_up(threads)))?;
    }
    for (name, bytes) in [("257 KiB", 257 << 10), ("8 MiB", 8 << 20)] {
        let workload = Workload::new(format!("a buffer of {name} for each frame")).rounds(7);
        bench.compare(workload, || Ok(frames::line_up(bytes)))?;
    }
    Ok(())
}

fn local<W: Local>(
    bench: &mut Bench,
    workload: Workload,
    (threads, measure): (usize, Measure),
    work: impl FnOnce() -> W,
) -> Result<()> {
    bench.compare(workload, || {
        let round = OnThreads { work: work(), threads, measure };
        Ok(line_up(round).into_iter().chain([round.floor()]).collect())
    })
}

fn alone<W: Local>(work: W) -> OnThreads<W> {
    OnThreads { work, threads: 1, measure: Measure::Rate }
}

fn scattered(bench: &mut Bench) -> Result<()> {
    let lifetimes = LazyCell::new(|| Lifetimes::scattered(LIVE));
    for threads in unshared_threads(bench) {
        let workload = Workload::new("bulk, freed in random order").threads(threads).rounds(5);
        local(bench, workload, (threads, Measure::Rate), || Replay {
            lifetimes: &lifetimes,
            epoch_objects: None,
        })?;
    }
    Ok(())
}

fn handles(bench: &mut Bench) -> Result<()> {
    let round = alone(Pair { objects: 400_000 });
    bench.compare(Workload::new("pair through a handle"), || {
        Ok(vec![
            Subject::ours(move || round.run(&Handles(Slab::new()))),
            Subject::peer("sharded-slab", move || round.run(&sharded_slab::Slab::<Object>::new())),
        ])
    })
}

fn resident(bench: &mut Bench) -> Result<()> {
    if phase::resident_mib().is_err() {
        bench.note("resident memory is measured only on Linux");
        return Ok(());
    }
    for (name, misplace_every) in
        [("resident after a phase", None), ("resident with 10% of survivors misplaced", Some(10))]
    {
        let workload = Workload::new(name).isolated().rounds(1);
        bench.compare(workload, || Ok(with_bumps(Phase { misplace_every })))?;
    }
    let full = bench.options().full;
    // Each subject waits for 3 s, so the short run has only two peers.
    bench.compare(Workload::new("resident 3 s after 40 busy phases").isolated().rounds(1), || {
        let ours = Subject::ours(|| BusyPhases.run(&Slab::new()));
        let peer = Subject::peer("mimalloc", || BusyPhases.run(&Mimalloc));
        Ok(if full { with_bumps(BusyPhases) } else { vec![ours, peer, bumps(BusyPhases)] })
    })
}

/// The peer that is told the lifetimes, as we are.
fn bumps<'a>(round: impl Round + 'a) -> Subject<'a> {
    Subject::peer("two bumpalos", move || round.run(&BumpPerEpoch::default()))
}

fn with_bumps<'a>(round: impl Round + 'a) -> Vec<Subject<'a>> {
    line_up(round).into_iter().chain([bumps(round)]).collect()
}

/// Ours against itself, with ten times the objects.
fn scaling(bench: &mut Bench) -> Result<()> {
    const TENFOLD: &str = "10 × the objects";
    let bulk =
        |batch| alone(Bulk { batch, batches: 1_000_000 / batch, warm_ups: 1, rotate: false });
    bench.compare(Workload::new("scaling: bulk of 10000").rounds(3), || {
        let round = |batch| move || bulk(batch).run(&Slab::new());
        Ok(vec![Subject::ours(round(10_000)), Subject::variant(TENFOLD, round(100_000))])
    })?;
    // Only recent objects are replaced, which leaves the processor's cache misses out.
    bench.compare(Workload::new("scaling: recent churn among 10000").rounds(3), || {
        let round = |live| {
            let victims = Churn::victims(live, 3 * REPLACEMENTS, 0.999);
            move || alone(Churn { live, victims: &victims, alternate: false }).run(&Slab::new())
        };
        Ok(vec![Subject::ours(round(10_000)), Subject::variant(TENFOLD, round(100_000))])
    })?;
    bench.compare(Workload::new("scaling: close of 20000, per slab"), || {
        Ok(vec![
            Subject::ours(|| phase::close(20_000, 20_000)),
            Subject::variant(TENFOLD, || phase::close(200_000, 20_000)),
            Subject::variant("10 × in another epoch", || phase::close(20_000, 200_000)),
        ])
    })
}

/// Each thread replays the whole trace, in epochs of its own.
fn replay(bench: &mut Bench, kind: &str, trace: &Trace, threads: usize) -> Result<()> {
    let lifetimes = LazyCell::new(|| Lifetimes::of(&trace.keys));
    for (name, epoch_objects) in EPOCHS {
        let workload = Workload::new(format!("{kind}, {name}: {}", trace.name)).rounds(3);
        bench.compare(workload, || {
            let work = Replay { lifetimes: &lifetimes, epoch_objects };
            let round = OnThreads { work, threads, measure: Measure::Rate };
            Ok(if threads == 1 { line_up(round) } else { mallocs(round) })
        })?;
    }
    Ok(())
}
