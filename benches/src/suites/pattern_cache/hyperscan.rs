//! Hyperscan as a peer. It is loaded at run time, so that no build needs it.
//!
//! It does less than the others: it reports where matches end, and not where they start.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_ulonglong, c_void};
use std::path::Path;
use std::ptr;
use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use libloading::Library;

use super::scanners::{Found, Scanner};

const FILE: &str = "libhs.so.5";
const BLOCK_MODE: c_uint = 1;

#[repr(C)]
struct CompileError {
    message: *const c_char,
    expression: c_int,
}

type Compile = unsafe extern "C" fn(
    expressions: *const *const c_char,
    flags: *const c_uint,
    ids: *const c_uint,
    count: c_uint,
    mode: c_uint,
    platform: *const c_void,
    database: *mut *mut c_void,
    error: *mut *mut CompileError,
) -> c_int;
type AllocScratch = unsafe extern "C" fn(*const c_void, *mut *mut c_void) -> c_int;
type OnMatch = unsafe extern "C" fn(c_uint, c_ulonglong, c_ulonglong, c_uint, *mut c_void) -> c_int;
type Scan = unsafe extern "C" fn(
    database: *const c_void,
    data: *const c_char,
    len: c_uint,
    flags: c_uint,
    scratch: *mut c_void,
    on_match: OnMatch,
    context: *mut c_void,
) -> c_int;
type Free = unsafe extern "C" fn(*mut c_void) -> c_int;

pub(super) struct Api {
    compile: Compile,
    alloc_scratch: AllocScratch,
    scan: Scan,
    free_database: Free,
    free_scratch: Free,
    /// Keeps the functions loaded.
    _library: Library,
}

impl Api {
    /// From where `.ci/install` puts it, or else from the system.
    pub(super) fn load() -> Result<Self> {
        let target = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("target");
        // SAFETY: the library's initialisers ask nothing of the caller, and each type is that of
        // the function in the headers of version 5, which the file's name pins.
        unsafe {
            let library = Library::new(target.join("hyperscan").join(FILE))
                .or_else(|_| Library::new(FILE))?;
            Ok(Self {
                compile: *library.get(b"hs_compile_multi")?,
                alloc_scratch: *library.get(b"hs_alloc_scratch")?,
                scan: *library.get(b"hs_scan")?,
                free_database: *library.get(b"hs_free_database")?,
                free_scratch: *library.get(b"hs_free_scratch")?,
                _library: library,
            })
        }
    }

    pub(super) fn compile(self: &Rc<Self>, patterns: &[String]) -> Result<Hyperscan> {
        let texts = patterns.iter().map(|text| Ok(CString::new(&**text)?));
        let texts = texts.collect::<Result<Vec<_>>>()?;
        let pointers: Vec<_> = texts.iter().map(|text| text.as_ptr()).collect();
        let count = c_uint::try_from(patterns.len())?;
        let ids: Vec<_> = (0..count).collect();
        let mut built =
            Hyperscan { api: Rc::clone(self), database: ptr::null_mut(), scratch: ptr::null_mut() };
        let mut error = ptr::null_mut();
        // SAFETY: both arrays have `count` items, and outlive the call. Null flags and a null
        // platform mean the defaults.
        let status = unsafe {
            (self.compile)(
                pointers.as_ptr(),
                ptr::null(),
                ids.as_ptr(),
                count,
                BLOCK_MODE,
                ptr::null(),
                &mut built.database,
                &mut error,
            )
        };
        if status != 0 {
            // SAFETY: a failed compilation sets the error and its message. It ends the run, so
            // they are never freed.
            let (message, rule) =
                unsafe { (CStr::from_ptr((*error).message), (*error).expression) };
            bail!("Hyperscan refused pattern {rule}: {}", message.to_string_lossy());
        }
        // SAFETY: the database is valid, and a null scratch asks for a new one.
        let status = unsafe { (self.alloc_scratch)(built.database, &mut built.scratch) };
        ensure!(status == 0, "hs_alloc_scratch returned {status}");
        Ok(built)
    }
}

pub(super) struct Hyperscan {
    api: Rc<Api>,
    database: *mut c_void,
    scratch: *mut c_void,
}

/// # Safety
/// `all` points to a `Vec<Found>` that nothing else is using.
unsafe extern "C" fn on_match(
    rule: c_uint,
    _start: c_ulonglong,
    end: c_ulonglong,
    _flags: c_uint,
    all: *mut c_void,
) -> c_int {
    // SAFETY: the caller's promise.
    let all = unsafe { &mut *all.cast::<Vec<Found>>() };
    all.push(Found { start: 0, rule: rule as usize, end: end as usize });
    0
}

impl Scanner for Hyperscan {
    fn find_all(&self, file: &str) -> Result<Vec<Found>> {
        let mut all: Vec<Found> = Vec::new();
        let (data, len) = (file.as_ptr().cast(), c_uint::try_from(file.len())?);
        let context = (&raw mut all).cast();
        // SAFETY: the scratch is the database's, and no other scan has it, since `Self` is not
        // `Sync`. The context is what `on_match` expects.
        let status = unsafe {
            (self.api.scan)(self.database, data, len, 0, self.scratch, on_match, context)
        };
        ensure!(status == 0, "hs_scan returned {status}");
        Ok(all)
    }

    /// It reports every offset at which a rule can end, so the expected ends are among them.
    fn check(&self, found: &[Found], expected: &[Found]) -> Result<()> {
        for wanted in expected {
            let is_wanted = |found: &Found| (found.rule, found.end) == (wanted.rule, wanted.end);
            ensure!(found.iter().any(is_wanted), "it missed {wanted:?}");
        }
        Ok(())
    }
}

impl Drop for Hyperscan {
    fn drop(&mut self) {
        // SAFETY: each is null, which is allowed, or came from this library and is freed only here.
        unsafe {
            (self.api.free_scratch)(self.scratch);
            (self.api.free_database)(self.database);
        }
    }
}
