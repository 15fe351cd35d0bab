//! Turns a hung test into a failed one.

use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

const TICK: Duration = Duration::from_secs(1);
const LIMIT_TICKS: u32 = 180;

/// Runs `test` on the calling thread, and ends the process with code 101 if it hangs.
///
/// It counts ticks rather than elapsed time, so a suspended process is not taken for a hung one.
pub fn watchdog<R>(test: impl FnOnce() -> R) -> R {
    let name = std::thread::current().name().unwrap_or("a test").to_owned();
    let (running, finished) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            if (0..LIMIT_TICKS)
                .all(|_| finished.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout))
            {
                // Not `eprintln!`: the test harness would capture it and never show it.
                let _ = writeln!(std::io::stderr(), "watchdog: {name} hung");
                std::process::exit(101);
            }
        });
        let _running = running;
        test()
    })
}
