//! Waits that count tries, not time, so that a stalled machine does not fail them.

use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(5);
pub(crate) const MOST_POLLS: u32 = 6000;

pub(crate) fn comes_true(polls: u32, mut condition: impl FnMut() -> bool) -> bool {
    for _ in 0..polls {
        if condition() {
            return true;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    false
}

pub(crate) fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(comes_true(MOST_POLLS, condition), "never came true: {what}");
}
