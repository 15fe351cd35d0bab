//! The crate through its public API. Each test under `real_server` starts its own servers.

mod config;
mod support;

mod real_server {
    mod basics;
    mod cluster;
    mod errors;
    mod failover;
    mod fallback;
    mod faults;
    mod hashes;
    mod loading;
    mod logins;
    mod notices;
    mod reshaping;
    mod rising;
    mod sentinel;
    mod shared_loads;
    #[cfg(feature = "tls")]
    mod tls;
    mod trouble;
    #[cfg(feature = "serde")]
    mod typed;
}
