//! Ends a hung benchmark.

use std::num::NonZero;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

/// Exits with code 101 unless told of new work in time. It stops when the last clone is dropped.
#[derive(Clone, Debug)]
pub(crate) struct Watchdog(Sender<String>);

impl Watchdog {
    pub(crate) fn start(seconds: NonZero<u32>) -> Self {
        let (sender, news) = channel();
        std::thread::spawn(move || {
            let mut doing = String::from("reading the input");
            loop {
                match news.recv_timeout(Duration::from_secs(seconds.get().into())) {
                    Ok(next) => doing = next,
                    Err(RecvTimeoutError::Disconnected) => return,
                    Err(RecvTimeoutError::Timeout) => {
                        eprintln!("watchdog: no progress for {seconds} s in {doing}");
                        std::process::exit(101);
                    }
                }
            }
        });
        Self(sender)
    }

    pub(crate) fn now_running(&self, what: &str) {
        self.0.send(what.into()).expect("the watchdog outlives its senders");
    }
}
