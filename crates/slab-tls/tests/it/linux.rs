//! The kernel's limits, `fork` and real time. Each test has a process to itself.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs, io, ptr, thread};

use cache_metrics::Observe;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use slab_tls::{AllocError, CloseReport, Slab};
use test_support::{in_forked_child, in_own_process, watchdog};

const MIB: u64 = 1 << 20;

fn status(field: &str) -> u64 {
    let text = fs::read_to_string("/proc/self/status").unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

fn resident_bytes() -> u64 {
    let text = fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
    line.split_whitespace().next().unwrap().parse::<u64>().unwrap() << 10
}

fn lower_limit(resource: Resource, bytes: u64) {
    let current = Some(bytes.min(getrlimit(resource).current.unwrap_or(u64::MAX)));
    setrlimit(resource, Rlimit { current, ..getrlimit(resource) }).unwrap();
}

/// Fills an epoch, and frees everything. Returns the report, and how much closing lowered the
/// resident size.
fn phase(slab: &Slab, bytes: u64) -> (CloseReport, u64) {
    let guard = slab.epoch_guard().unwrap();
    drop(Vec::from_iter((0..bytes / 512).map(|_| slab.alloc_bytes(guard.epoch(), 512).unwrap())));
    let before = resident_bytes();
    (guard.close().unwrap(), before.saturating_sub(resident_bytes()))
}

/// Repeats a phase until the reserve keeps it, however long a busy machine takes over each.
fn warm_up(slab: &Slab, bytes: u64) {
    watchdog(|| while phase(slab, bytes).0.warm_bytes < bytes {});
}

fn await_empty(slab: &Slab) {
    let start = Instant::now();
    while slab.snapshot().bytes != Some(0) {
        assert!(start.elapsed() < Duration::from_secs(100), "the reserve is still there");
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn the_reserve_goes_back_by_itself_each_time_the_work_stops() {
    in_own_process(&[], || {
        let (slab, before) = (Slab::new(), resident_bytes());
        for bytes in [16 << 10, 16 * MIB] {
            warm_up(&slab, bytes);
            await_empty(&slab);
        }
        assert!(resident_bytes() < before + 2 * MIB);
    });
}

#[test]
fn no_thread_starts_for_a_single_phase_or_with_the_reserve_off() {
    in_own_process(&[], || {
        let threads = status("Threads:");
        let slab = Slab::builder().warm_limit_bytes(0).build().unwrap();
        assert_eq!(status("Threads:"), threads);
        (0..5).for_each(|_| assert_eq!(phase(&slab, MIB).0.warm_bytes, 0));
        thread_slots::barrier::register();
        let slab = Slab::new();
        phase(&slab, MIB);
        assert_eq!(status("Threads:"), threads);
        warm_up(&slab, MIB);
        assert!(status("Threads:") > threads);
    });
}

#[test]
fn a_limit_on_address_space_is_used_to_the_end() {
    in_own_process(&[], || {
        thread_slots::barrier::register();
        let slab = Slab::new();
        let epoch = slab.open_epoch().unwrap();
        let before = getrlimit(Resource::As);
        lower_limit(Resource::As, (status("VmSize:") << 10) + 40 * MIB);
        let count =
            (0..).map_while(|_| slab.alloc_bytes(epoch, 512).ok()).map(std::mem::forget).count();
        let refused = slab.region().alloc_bytes(8 << 20).map(drop);
        setrlimit(Resource::As, before).unwrap();
        assert!(count as u64 * 512 > 27 * MIB, "{count} objects");
        assert_eq!(refused, Err(AllocError::OutOfMemory { value: () }));
    });
}

#[test]
fn locked_memory_is_mapped_sparingly_and_what_a_close_reports_has_gone() {
    in_own_process(&[], || {
        thread_slots::barrier::register();
        lower_limit(Resource::Memlock, 8 * MIB);
        // SAFETY: neither call touches memory. The limit binds only a process that is not root's.
        unsafe {
            if libc::geteuid() == 0 {
                assert_eq!(libc::setuid(65_534), 0, "{}", io::Error::last_os_error());
                // Without this, the process could not read its own files in /proc.
                libc::prctl(libc::PR_SET_DUMPABLE, 1);
            }
            assert_eq!(libc::mlockall(libc::MCL_FUTURE), 0);
        }
        // With no reserve, so that no thread's locked stack arrives during a close.
        let slab = Slab::builder().warm_limit_bytes(0).build().unwrap();
        assert!(phase(&slab, 512).0.released_bytes > 0);
        assert!(slab.stats().reserved_bytes < 2 * MIB);
        let (report, fall) = phase(&slab, 2 * MIB);
        assert!(report.released_bytes >= 2 * MIB);
        assert!(report.released_bytes.abs_diff(fall) < MIB / 4, "{report:?}, and {fall} went");
    });
}

#[test]
fn a_slab_that_is_dropped_when_no_mapping_can_be_split_still_gives_its_pages_back() {
    in_own_process(&[], || {
        let slab = Slab::builder().warm_limit_bytes(0).build().unwrap();
        let epoch = slab.open_epoch().unwrap();
        let alloc = || {
            ptr::from_ref(&**std::mem::ManuallyDrop::new(slab.alloc(epoch, [1_u8; 512]).unwrap()))
        };
        let address = (0..20_000).map(|_| alloc()).max().unwrap().addr();
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        let hex = |text: &str| usize::from_str_radix(text, 16).unwrap();
        let mut ranges = maps.lines().filter_map(|line| line.split(' ').next()?.split_once('-'));
        let run =
            ranges.find_map(|(from, to)| Some(hex(from)..hex(to)).filter(|r| r.contains(&address)));
        let (run, page) = (run.unwrap(), rustix::param::page_size());
        let most: usize =
            fs::read_to_string("/proc/sys/vm/max_map_count").unwrap().trim().parse().unwrap();
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let before = resident_bytes();
        // SAFETY: every mapping here is new, replaces no other, and is never touched.
        unsafe {
            // Neighbours that the kernel merges with the run, so that unmapping it takes a split.
            for at in [run.start - page, run.end] {
                let (at, access) =
                    (ptr::without_provenance_mut(at), libc::PROT_READ | libc::PROT_WRITE);
                if libc::mmap(at, page, access, flags | libc::MAP_FIXED_NOREPLACE, -1, 0) == at {
                    libc::madvise(at, page, libc::MADV_NOHUGEPAGE);
                }
            }
            let len = (most + 2) * page;
            let filler = libc::mmap(ptr::null_mut(), len, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(filler, libc::MAP_FAILED);
            let split = |n: usize| libc::mprotect(filler.byte_add(n * page), page, libc::PROT_READ);
            assert!((1..=most).step_by(2).any(|n| split(n) != 0));
            drop(slab);
            libc::munmap(filler, len);
            let is_mapped = libc::msync(
                ptr::without_provenance_mut(address / page * page),
                page,
                libc::MS_ASYNC,
            ) == 0;
            assert!(is_mapped, "the kernel did not refuse, so nothing was tested");
        }
        assert!(resident_bytes() + 9 * MIB < before);
    });
}

#[test]
fn the_child_of_a_fork_can_use_all_that_it_creates_whatever_the_parent_was_doing() {
    in_own_process(&[], || {
        let (inherited, stop) = (Slab::new(), AtomicBool::new(false));
        thread_slots::barrier::register();
        warm_up(&inherited, 64 << 10);
        let busy = || {
            while !stop.load(Relaxed) {
                // Each new allocator takes the locks of the scheduler that the process shares.
                for slab in [&inherited, &Slab::new()] {
                    (0..3).for_each(|_| _ = slab.with_epoch(|epoch| slab.alloc(epoch, 0).is_ok()));
                    slab.stats();
                }
            }
        };
        let child = |waits: bool| {
            let slab = Slab::new();
            warm_up(&slab, 16 << 10);
            assert_eq!(slab.region().alloc_str("child").unwrap(), "child");
            thread_slots::barrier::register();
            if waits {
                await_empty(&slab)
            } else {
                _ = slab.trim()
            }
            assert_eq!(slab.stats().warm_bytes, 0);
        };
        thread::scope(|scope| {
            let (started, start) = std::sync::mpsc::channel();
            scope.spawn(move || started.send(()).map(|()| busy()));
            start.recv().unwrap();
            let fork = |turn| in_forked_child(|| child(turn == 0));
            let forks = std::panic::catch_unwind(|| (0..30).for_each(fork));
            stop.store(true, Relaxed);
            assert!(forks.is_ok());
        });
    });
}

#[test]
fn huge_pages_are_optional_and_are_never_left_for_the_kernel_to_fill_in() {
    in_own_process(&[], || {
        for huge_pages in [false, true] {
            let slab = Slab::builder().huge_pages(huge_pages).warm_limit_bytes(0).build().unwrap();
            let (epoch, before) = (slab.open_epoch().unwrap(), resident_bytes());
            let alloc = |_| slab.alloc(epoch, [1_u8; 512]).unwrap();
            let mut objects: Vec<_> = (0..9 * MIB / 512).map(alloc).collect();
            let step = if huge_pages { 2 * MIB } else { 64 << 10 };
            assert!(slab.stats().resident_bytes <= 9 * MIB + step);

            let mut keep = (0..2000).map(|index| index == 0).cycle();
            objects.retain(|_| keep.next().unwrap());
            assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 10);
            assert!(resident_bytes() < before + MIB);
            assert!(objects.iter().all(|object| **object == [1; 512]));
            let maps = fs::read_to_string("/proc/self/smaps").unwrap();
            assert!(!maps.lines().any(|line| line.starts_with("VmFlags") && line.contains(" hg")));
        }
    });
}

#[test]
#[ignore = "needs valgrind on the PATH"]
fn the_allocator_runs_under_valgrind() {
    let output = std::process::Command::new("valgrind")
        .args(["--quiet", "--tool=none"])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "stats::the_snapshot_agrees_with_the_stats"])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{output:?}");
}
