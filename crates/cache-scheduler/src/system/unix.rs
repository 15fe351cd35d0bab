//! Threads and `fork` on Unix.
//!
//! Threads come from `pthread_create`. `std::thread::spawn` aborts if the global allocator is
//! exhausted, and its new thread takes a process-wide lock, which the child of a `fork` may have
//! inherited locked.

use std::ffi::{c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::system::Serve;

/// What Rust code expects of a thread. Some C libraries give far less.
const STACK_BYTES: usize = 2 << 20;

static FORKS: AtomicUsize = AtomicUsize::new(0);

/// Starts a detached thread.
pub(crate) fn spawn<T: Serve>(server: &Arc<T>) -> io::Result<()> {
    extern "C" fn main<T: Serve>(server: *mut c_void) -> *mut c_void {
        // SAFETY: the name ends in a zero, and is within the 16 bytes allowed.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        unsafe {
            libc::prctl(libc::PR_SET_NAME, c"cache-scheduler".as_ptr())
        };
        // SAFETY: `spawn` gave this thread one count of an `Arc<T>`.
        unsafe { Arc::from_raw(server.cast_const().cast::<T>()) }.serve();
        std::ptr::null_mut()
    }

    let mut attributes = MaybeUninit::uninit();
    let attributes = attributes.as_mut_ptr();
    let mut thread = MaybeUninit::uninit();
    // SAFETY: the attributes are used only between their `init` and their `destroy`. The count that
    // `into_raw` leaks goes to the thread if there is one, and is taken back if not.
    unsafe {
        check(libc::pthread_attr_init(attributes))?;
        libc::pthread_attr_setstacksize(attributes, STACK_BYTES);
        libc::pthread_attr_setdetachstate(attributes, libc::PTHREAD_CREATE_DETACHED);
        let server = Arc::into_raw(Arc::clone(server));
        let argument = server.cast_mut().cast();
        let code = libc::pthread_create(thread.as_mut_ptr(), attributes, main::<T>, argument);
        libc::pthread_attr_destroy(attributes);
        check(code).inspect_err(|_| drop(Arc::from_raw(server)))
    }
}

fn check(code: c_int) -> io::Result<()> {
    if code == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(code)) }
}

/// From now on, [`forks`] is greater in a child than in its parent.
pub(super) fn count_forks() {
    static COUNTING: AtomicBool = AtomicBool::new(false);
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
    }

    // Threads that race here each add a handler, which does no harm. A `Once` could hang a child.
    // SAFETY: the handler touches one atomic, which is allowed in the child of any process.
    if !COUNTING.load(Acquire) && unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0 {
        COUNTING.store(true, Release);
    }
}

pub(super) fn forks() -> usize {
    FORKS.load(Relaxed)
}
