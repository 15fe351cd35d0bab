//! Tests that need a process to themselves.

use std::process::Command;

/// Runs `test` in a new process with these variables, by starting the calling test again there.
pub fn in_own_process(variables: &[(&str, &str)], test: impl FnOnce()) {
    const CHILD: &str = "TEST_SUPPORT_CHILD";
    if std::env::var_os(CHILD).is_some() {
        return test();
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(CHILD, "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let [report, errors] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}{errors}");
}

/// Runs `test` in the child of a `fork`, which then calls `process::exit`, and so destroys its
/// thread-locals. Panics if the child panics or hangs.
///
/// The standard library has locks of its own, so call this inside [`in_own_process`], and while no
/// thread is starting or ending.
#[cfg(unix)]
pub fn in_forked_child(test: impl FnOnce()) {
    // SAFETY: the child runs only `test`, whose fitness for that is what is being tested.
    let child = unsafe { libc::fork() };
    assert!(child >= 0, "fork: {}", std::io::Error::last_os_error());
    if child == 0 {
        // SAFETY: it only sets a timer, whose signal ends a child that hangs.
        unsafe { libc::alarm(120) };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(test));
        std::process::exit(outcome.is_err().into());
    }
    let mut status = 0;
    // SAFETY: `status` is valid for the write.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    assert!(!libc::WIFSIGNALED(status), "the child hung or crashed: status {status}");
    assert_eq!(libc::WEXITSTATUS(status), 0, "the child failed");
}
