//! Tests of the whole allocator that need its insides.

mod large_blocks;
mod reserve;
mod retirement;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod system;

use crate::system::{Alarm, Backend};
use crate::{Builder, CloseReport, Slab};

fn builder_on(backend: Backend) -> Builder {
    let mut builder = Slab::builder();
    builder.store.backend = backend;
    builder
}

/// An allocator for which time passes only in `age_reserve`.
fn timeless(builder: Builder) -> Slab {
    builder.build_with(|_| Alarm::stopped()).unwrap()
}

/// An epoch that fills so many slabs, checks them, and frees everything.
fn phase(slab: &Slab, slabs: u64) -> CloseReport {
    let guard = slab.epoch_guard().unwrap();
    let fill = |stamp| slab.alloc(guard.epoch(), [stamp; 16]).unwrap();
    let objects: Vec<_> = (0..32 * slabs).map(fill).collect();
    assert!(objects.into_iter().zip(0..).all(|(object, stamp)| *object == [stamp; 16]));
    guard.close().unwrap()
}

/// The integration tests again, on the fallback that systems other than Linux use.
#[path = "../../tests/it"]
mod portable_fallback {
    mod any_system;

    fn builder() -> crate::Builder {
        super::builder_on(super::Backend::Portable)
    }
}
