//! Requests that each build some strings, boxes and a vector, read them, and drop them all.

use std::alloc::Layout;
use std::hint::black_box;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator};
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec as VecIn;
use anyhow::{Result, ensure};
use bumpalo::Bump;
use libmimalloc_sys::{mi_free, mi_malloc, mi_realloc};
use slab_tls::Slab;

use super::pin::pin;
use crate::harness::{Sample, Subject, time_threads};

/// A request has this many strings, and as many boxes.
const FIELDS: usize = 200;
/// Requests start at different places in a list that is too long for the branch predictor to learn.
const TEXTS: usize = 16_384;
const WARM_UP: usize = 50;

type Record = [u64; 4];

pub(super) struct Requests {
    /// Strings of from 4 to 32 bytes, end to end, as they would lie in a request's buffer.
    buffer: String,
    ends: Vec<usize>,
    count: usize,
}

impl Requests {
    pub(super) fn new(count: usize) -> Self {
        let (mut rng, mut buffer) = (fastrand::Rng::with_seed(7), String::new());
        let add = |_| {
            buffer.extend((0..rng.usize(4..=32)).map(|_| rng.alphanumeric()));
            buffer.len()
        };
        let ends = (0..TEXTS).map(add).collect();
        Self { buffer, ends, count }
    }

    pub(super) fn line_up(&self, threads: usize) -> Vec<Subject<'_>> {
        vec![
            Subject::ours(move || {
                let slab = Slab::new();
                self.run(threads, || {
                    |texts: &[&str]| {
                        let region = slab.region();
                        let text = |text| region.alloc_str(text).expect("out of memory").as_bytes();
                        serve(texts, &region, text, |record| {
                            &*region.alloc(record).expect("out of memory")
                        })
                    }
                })
            }),
            Subject::peer("new bumpalo", move || {
                self.run(threads, || |texts: &[&str]| in_bump(texts, &Bump::new()))
            }),
            Subject::peer("reused bumpalo", move || {
                self.run(threads, || {
                    let mut bump = Bump::new();
                    move |texts: &[&str]| {
                        bump.reset();
                        in_bump(texts, &bump)
                    }
                })
            }),
            Subject::peer("mimalloc", move || {
                self.run(threads, || {
                    |texts: &[&str]| {
                        serve(texts, Mimalloc, boxed_text, |record| Box::new_in(record, Mimalloc))
                    }
                })
            }),
        ]
    }

    /// Times one request. `server` makes what each thread serves them with.
    fn run<S: FnMut(&[&str]) -> u64>(
        &self,
        threads: usize,
        server: impl Fn() -> S + Sync,
    ) -> Result<Sample> {
        let starts = std::iter::once(0).chain(self.ends.iter().copied());
        let texts: Vec<_> =
            starts.zip(&self.ends).map(|(start, &end)| &self.buffer[start..end]).collect();
        let request = |number: usize| &texts[number * 211 % (TEXTS - FIELDS)..][..FIELDS];
        let checksum = |number| {
            checksum(request(number).iter().zip(0..).map(|(text, n)| (text.as_bytes(), n)))
        };
        let expected: u64 = (0..self.count).map(checksum).sum();
        time_threads(threads, self.count, |thread| {
            pin(thread, threads);
            let mut serve = server();
            (0..WARM_UP).for_each(|number| _ = black_box(serve(request(number))));
            move || {
                let sum: u64 = (0..self.count).map(|number| serve(request(number))).sum();
                ensure!(sum == expected, "a request read something other than it wrote");
                Ok(serve)
            }
        })
    }
}

/// The same work for every subject.
#[inline(always)]
fn serve<'a, T, R>(
    texts: &[&'a str],
    allocator: impl Allocator,
    text: impl Fn(&'a str) -> T,
    record: impl Fn(Record) -> R,
) -> u64
where
    T: std::ops::Deref<Target = [u8]>,
    R: std::ops::Deref<Target = Record>,
{
    let mut fields = VecIn::new_in(allocator);
    for (source, number) in texts.iter().zip(0..) {
        fields.push((text(source), record([number; 4])));
    }
    checksum(black_box(&fields[..]).iter().map(|(text, record)| (&**text, record[3])))
}

#[inline(always)]
fn checksum<'a>(fields: impl Iterator<Item = (&'a [u8], u64)>) -> u64 {
    fields.map(|(text, number)| text.last().map_or(0, |&byte| u64::from(byte)) + number).sum()
}

#[inline(always)]
fn in_bump(texts: &[&str], bump: &Bump) -> u64 {
    serve(texts, bump, |text| bump.alloc_str(text).as_bytes(), |record| &*bump.alloc(record))
}

#[inline(always)]
fn boxed_text(text: &str) -> Box<[u8], Mimalloc> {
    let mut bytes = Box::<[u8], _>::new_uninit_slice_in(text.len(), Mimalloc);
    // SAFETY: the box is new and as long as the text, so the copy initialises all of it.
    unsafe {
        bytes.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(text.as_ptr(), text.len());
        bytes.assume_init()
    }
}

#[derive(Clone, Copy)]
struct Mimalloc;

#[inline(always)]
fn block(start: *mut std::ffi::c_void, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
    let start = NonNull::new(start.cast()).ok_or(AllocError)?;
    Ok(NonNull::slice_from_raw_parts(start, layout.size()))
}

// SAFETY: blocks are mimalloc's, which aligns all of them for a word. Nothing more is accepted.
unsafe impl Allocator for Mimalloc {
    #[inline(always)]
    fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
        assert!(layout.align() <= align_of::<usize>());
        // SAFETY: it takes any size.
        block(unsafe { mi_malloc(layout.size()) }, layout)
    }

    #[inline(always)]
    unsafe fn deallocate(&self, start: NonNull<u8>, _: Layout) {
        // SAFETY: the trait's contract.
        unsafe { mi_free(start.as_ptr().cast()) }
    }

    #[inline(always)]
    unsafe fn grow(
        &self,
        start: NonNull<u8>,
        _: Layout,
        new: Layout,
    ) -> Result<NonNull<[u8]>, AllocError> {
        assert!(new.align() <= align_of::<usize>());
        // SAFETY: the trait's contract.
        block(unsafe { mi_realloc(start.as_ptr().cast(), new.size()) }, new)
    }
}
