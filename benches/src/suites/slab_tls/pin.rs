//! Gives each measuring thread a core of its own.
//!
//! A round lasts a few milliseconds. Two threads that meet on one core, as they do when one wakes
//! the other during set-up, would stay there for all of it.

/// Pins the calling thread, which is number `thread` of `threads`, if each can have a core.
#[cfg(target_os = "linux")]
pub(super) fn pin(thread: usize, threads: usize) {
    const BYTES: usize = size_of::<libc::cpu_set_t>();
    // SAFETY: zeros are an empty set, and each call gets a whole set and an index within it.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sched_getaffinity(0, BYTES, &mut set);
        let cores: Vec<_> = (0..8 * BYTES).filter(|&core| libc::CPU_ISSET(core, &set)).collect();
        if (2..=cores.len()).contains(&threads) {
            libc::CPU_ZERO(&mut set);
            libc::CPU_SET(cores[thread], &mut set);
            // A refusal only makes the figures noisier.
            libc::sched_setaffinity(0, BYTES, &set);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn pin(_thread: usize, _threads: usize) {}
