//! Alone in its process, because it lowers the process's limit on address space.
#![cfg(all(not(loom), target_os = "linux"))]

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use slab_tls::{AllocError, Slab};

#[test]
fn a_system_that_is_out_of_memory_hands_the_value_back() {
    // First, so that no thread is started for it: one that starts with no memory aborts.
    thread_slots::barrier::register();
    let slab = Slab::new();
    let epoch = slab.open_epoch().unwrap();
    let mut live = Vec::with_capacity(20_000);
    live.push(slab.alloc(epoch, [0_u32; 192]).unwrap());

    let before = getrlimit(Resource::As);
    setrlimit(Resource::As, Rlimit { current: Some(0), ..before }).unwrap();
    let refused = (1..20_000).find_map(|n| slab.alloc(epoch, [n; 192]).map(|b| live.push(b)).err());
    setrlimit(Resource::As, before).unwrap();

    // One run holds 3,072 slabs of five.
    assert_eq!(refused, Some(AllocError::OutOfMemory { value: [15_360; 192] }));
    live.push(slab.alloc(epoch, [15_360; 192]).unwrap());
    assert!(live.iter().zip(0..).all(|(object, stamp)| **object == [stamp; 192]));
}
