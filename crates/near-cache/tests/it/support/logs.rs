//! What the library logs. All tests share it, so each looks for the address of its own server.

use std::sync::Mutex;

use log::{LevelFilter, Log, Metadata, Record};

static LINES: Lines = Lines(Mutex::new(Vec::new()));

struct Lines(Mutex<Vec<String>>);

impl Log for Lines {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &Record<'_>) {
        self.0.lock().unwrap().push(record.args().to_string());
    }

    fn flush(&self) {}
}

pub(crate) fn capture_logs() {
    _ = log::set_logger(&LINES);
    log::set_max_level(LevelFilter::Info);
}

/// Whether a line has these words, followed by the server's address.
pub(crate) fn logged(words: &str, server: &test_server::Server) -> bool {
    let text = format!("{words} 127.0.0.1:{}", server.port());
    LINES.0.lock().unwrap().iter().any(|line| line.contains(&text))
}
