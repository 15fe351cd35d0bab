//! The public API. The library's unit tests run `any_system` again on the portable fallback.
#![cfg(not(loom))]

mod any_system;
#[cfg(feature = "tls-cache")]
mod bypass;
#[cfg(feature = "tls-cache")]
mod cache;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(feature = "tls-cache")]
mod ownership;
mod real_data;
mod stats;

fn builder() -> slab_tls::Builder {
    slab_tls::Slab::builder()
}
