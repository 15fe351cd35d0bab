//! The calls that reach the kernel, and those that must not.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use test_support::in_own_process;

use super::{builder_on, phase, timeless};
use crate::system::Backend;
use crate::{Slab, SlabBox};

/// Has the kernel answer these calls of the calling thread with `action`.
fn intercept(calls: &[libc::c_long], action: SeccompAction) {
    let rules = calls.iter().map(|&call| (call, Vec::new())).collect();
    let arch = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, action, arch).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

#[test]
fn a_stream_of_epochs_and_regions_makes_no_system_call_for_memory_and_no_barrier() {
    in_own_process(&[], || {
        thread_slots::barrier::register();
        let slab = timeless(Slab::builder());
        // With a slot of its own, this thread is one that a visit would have to fence.
        drop(slab.alloc(slab.open_epoch().unwrap(), 0));
        let (done, finished) = std::sync::mpsc::sync_channel(1);
        std::thread::spawn(move || {
            let requests = |largest| {
                for slabs in [4, 0, 4, 40, largest] {
                    let region = slab.region();
                    (0..slabs).for_each(|_| _ = region.alloc_bytes(3000).unwrap());
                    phase(&slab, slabs);
                }
            };
            (0..20).for_each(|_| requests(300));
            let calls = [libc::SYS_madvise, libc::SYS_membarrier, libc::SYS_mmap, libc::SYS_munmap];
            intercept(&calls, SeccompAction::KillProcess);
            (0..20).for_each(|_| requests(200));
            done.send(()).unwrap();
            // A thread's exit makes such calls.
            loop {
                std::thread::park();
            }
        });
        finished.recv().unwrap();
    });
}

#[test]
fn slabs_that_the_kernel_will_not_take_are_reported_as_warm_and_used_again() {
    in_own_process(&[], || {
        let slab = timeless(Slab::builder().warm_limit_bytes(0));
        phase(&slab, 1);
        // As for locked memory before Linux 5.18.
        intercept(&[libc::SYS_madvise], SeccompAction::Errno(libc::EINVAL as u32));
        for _ in 0..3 {
            let report = phase(&slab, 10);
            assert_eq!((report.released_bytes, report.warm_bytes >= 10 * 4096), (0, true));
            assert_eq!((slab.trim(), slab.age_reserve()), (0, true));
            assert!(!slab.age_reserve());
            assert!(slab.stats().warm_bytes <= 12 * 4096);
        }
    });
}

/// The backend asserts that each range that it advises on is whole pages.
#[test]
fn advice_is_aligned_to_large_pages_and_spares_their_other_slabs() {
    for page_bytes in [16 << 10, 64 << 10].into_iter().filter(|&n| n >= rustix::param::page_size())
    {
        let slab = timeless(builder_on(Backend::Mapped { page_bytes }).warm_limit_bytes(0));
        let epoch = slab.open_epoch().unwrap();
        let alloc = |stamp| SlabBox::into_handle(slab.alloc(epoch, vec![stamp; 3]).unwrap());
        let mut handles: Vec<_> = (0..40_000).map(alloc).zip(0..).collect();
        handles.retain(|&(handle, stamp)| stamp % 3001 == 0 || slab.free(handle).is_err());
        assert_eq!(slab.close_epoch(epoch).unwrap().live_slabs, 14);
        let region = slab.region();
        for len in [5000, 20_000, 70_000, 300_001] {
            region.alloc_bytes(len).unwrap();
        }
        drop(region);
        assert!(
            handles.into_iter().all(|(handle, stamp)| *slab.take(handle).unwrap() == [stamp; 3])
        );
        assert_eq!(slab.stats().slabs, 0);
    }
}
