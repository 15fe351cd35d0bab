//! Systems without `fork`.

use std::sync::Arc;
use std::{io, thread};

use crate::system::Serve;

pub(crate) fn spawn<T: Serve>(server: &Arc<T>) -> io::Result<()> {
    let server = Arc::clone(server);
    thread::Builder::new().name("cache-scheduler".into()).spawn(|| server.serve()).map(drop)
}

pub(super) fn count_forks() {}

pub(super) fn forks() -> usize {
    0
}
