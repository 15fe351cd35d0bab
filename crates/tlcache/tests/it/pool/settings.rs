//! Defaults, and settings that are refused.

use tlcache::{Builder, ConfigError, Pool};

use super::{take, tracked};

#[track_caller]
fn assert_sizes<T: Send + 'static>(
    builder: Builder<T>,
    local: usize,
    batch: usize,
    max_idle: usize,
) {
    let described = format!("{:?}", builder.build().unwrap());
    let expected = format!("local_capacity: {local}, batch_size: {batch}, max_idle: {max_idle},");
    assert!(described.contains(&expected), "{described}");
}

#[test]
fn defaults_follow_the_object_and_the_other_settings() {
    let small = || Pool::builder(|| 0u8);
    assert_sizes(small(), 64, 32, 1024);
    assert_sizes(Pool::builder(|| ()), 64, 32, 1024);
    assert_sizes(Pool::builder(|| [0u8; 4096]), 64, 32, 1024);
    assert_sizes(Pool::builder(|| [0u8; 16 << 10]), 16, 8, 1024);
    assert_sizes(Pool::builder(|| [0u8; 1 << 20]), 8, 4, 1024);
    assert_sizes(small().max_idle(6), 6, 3, 6);
    assert_sizes(small().batch_size(100), 200, 100, 1024);
    assert_sizes(small().batch_size(256), 256, 256, 1024);
    assert_sizes(small().local_capacity(1), 1, 1, 1024);
    assert_sizes(small().prefill(2000), 64, 32, 2000);
}

#[test]
fn a_pool_with_no_room_keeps_nothing() {
    let (builder, ledger) = tracked();
    let pool = builder.max_idle(0).build().unwrap();
    drop(take(&pool, 3));
    assert_eq!((ledger.live(), pool.stats().discarded), (0, 3));
}

#[test]
fn bad_settings_name_their_values_and_make_no_object() {
    let builder = || Pool::<u8>::builder(|| panic!("the factory ran")).prefill(1);
    let message = |builder: Builder<u8>| builder.build().unwrap_err().to_string();
    assert_eq!(builder().batch_size(0).build().unwrap_err(), ConfigError::ZeroBatch);
    assert_eq!(
        message(builder().local_capacity(257)),
        "the capacity is above the physical capacity (257 > 256)"
    );
    assert_eq!(
        message(builder().local_capacity(4).batch_size(5)),
        "batch_size is above the local capacity (5 > 4)"
    );
    assert_eq!(message(builder().max_idle(2).prefill(3)), "prefill is above max_idle (3 > 2)");
    assert_eq!(
        message(builder().idle_timeout(std::time::Duration::ZERO)),
        "idle_timeout is too short (0ns < 1ms)"
    );
    let huge = usize::MAX;
    assert!(message(builder().max_idle(huge)).starts_with("max_idle is above"));
    assert!(message(builder().prefill(huge)).starts_with("prefill is above"));
    assert!(message(builder().batch_size(huge)).starts_with("batch_size is above"));
}
