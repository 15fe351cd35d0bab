//! Tests of the whole allocator that need its insides.

mod retirement;

use crate::system::Backend;
use crate::{Builder, Slab};

fn builder_on(backend: Backend) -> Builder {
    let mut builder = Slab::builder();
    builder.store.backend = backend;
    builder
}

/// The integration tests again, on the fallback that systems other than Linux use.
#[path = "../../tests/it"]
mod portable_fallback {
    mod any_system;

    fn builder() -> crate::Builder {
        super::builder_on(super::Backend::Portable)
    }
}
