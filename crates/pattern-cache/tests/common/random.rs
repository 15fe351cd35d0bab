//! Random patterns, options and inputs.

use fastrand::Rng;
use pattern_cache::Options;

/// Options, as both our cache and the `regex` crate's builders take them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flags {
    pub(crate) on: [bool; 8],
    pub(crate) terminator: u8,
}

/// Applies [`Flags`] to anything that has the builder's methods.
macro_rules! with_flags {
    ($builder:expr, $flags:expr) => {
        $builder
            .case_insensitive($flags.on[0])
            .multi_line($flags.on[1])
            .dot_matches_new_line($flags.on[2])
            .ignore_whitespace($flags.on[3])
            .unicode(!$flags.on[4])
            .crlf($flags.on[5])
            .octal($flags.on[6])
            .swap_greed($flags.on[7])
            .line_terminator($flags.terminator)
    };
}
pub(crate) use with_flags;

impl Flags {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        let terminator = if rng.u8(..6) == 0 { b'-' } else { b'\n' };
        Self { on: [(); 8].map(|()| rng.u8(..4) == 0), terminator }
    }

    pub(crate) fn options(self) -> Options {
        with_flags!(Options::new(), self)
    }
}

const REPEATS: [&str; 8] = ["*", "+", "?", "*?", "{2}", "{0,2}", "{2,}", "{9}"];

pub(crate) fn pick<'a>(rng: &mut Rng, from: &[&'a str]) -> &'a str {
    from[rng.usize(..from.len())]
}

pub(crate) fn pattern(rng: &mut Rng, atoms: &[&str], depth: u32) -> String {
    let kind = if depth == 0 { 0 } else { rng.u8(..9) };
    let mut inner = || pattern(rng, atoms, depth - 1);
    match kind {
        0 => pick(rng, atoms).into(),
        1..4 => inner() + &inner(),
        4 => format!("{}|{}", inner(), inner()),
        5 => format!("({})", inner()),
        6 => format!("(?<n>{})", inner()),
        _ => format!("({}){}", inner(), pick(rng, &REPEATS)),
    }
}

pub(crate) fn text(rng: &mut Rng, letters: &[&str]) -> String {
    let len = if rng.u8(..10) == 0 { 200 } else { 8 };
    (0..rng.usize(..len)).map(|_| pick(rng, letters)).collect()
}

/// Half are not UTF-8.
pub(crate) fn bytes(rng: &mut Rng, letters: &[&str]) -> Vec<u8> {
    let mut bytes = text(rng, letters).into_bytes();
    if rng.bool() {
        bytes.insert(rng.usize(..=bytes.len()), [0xff, 0xc5, 0xaa][rng.usize(..3)]);
    }
    bytes
}
