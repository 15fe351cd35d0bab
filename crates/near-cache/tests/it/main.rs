//! The crate through its public API. Each test under `real_server` starts its own servers.

mod config;
mod support;

mod real_server {
    mod basics;
    mod cluster;
    mod errors;
    mod faults;
    mod loading;
    mod notices;
    mod rising;
    #[cfg(feature = "tls")]
    mod tls;
    #[cfg(feature = "serde")]
    mod typed;
}
