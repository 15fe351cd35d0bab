//! Frames that each zero one large buffer, use it, and reset their arena.

use std::hint::black_box;

use anyhow::{Result, ensure};
use bumpalo::Bump;
use slab_tls::Slab;

use crate::harness::{Sample, Subject, time};

const WARM_UP: usize = 3;
/// How much a round allocates in all.
const ROUND_BYTES: usize = 256 << 20;

pub(super) fn line_up<'a>(bytes: usize) -> Vec<Subject<'a>> {
    vec![
        Subject::ours(move || {
            let slab = Slab::new();
            let mut region = slab.region();
            run(bytes, || {
                region.reset();
                is_fresh(region.alloc_bytes(bytes).expect("out of memory"))
            })
        }),
        Subject::peer("reused bumpalo", move || {
            let mut bump = Bump::new();
            run(bytes, || {
                bump.reset();
                is_fresh(bump.alloc_slice_fill_copy(bytes, 0))
            })
        }),
    ]
}

/// Times one frame.
fn run(bytes: usize, mut frame: impl FnMut() -> bool) -> Result<Sample> {
    let mut repeat = |frames| {
        ensure!((0..frames).all(|_| frame()), "a buffer kept an earlier frame's bytes");
        Ok(())
    };
    repeat(WARM_UP)?;
    let frames = ROUND_BYTES / bytes;
    time(frames, || repeat(frames))
}

/// Says whether the buffer's last byte was zero, and sets it.
fn is_fresh(buffer: &mut [u8]) -> bool {
    black_box(buffer).last_mut().is_some_and(|byte| std::mem::replace(byte, 1) == 0)
}
