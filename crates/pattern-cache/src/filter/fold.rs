//! The one spelling in which literals and inputs are compared.
//!
//! ASCII letters are lowered, and the two other characters that `(?i)` takes for ASCII letters
//! become those letters. So `(?i)kiss` is one literal, and not 54.

const LONG_S: &[u8] = "\u{17f}".as_bytes();
const KELVIN: &[u8] = "\u{212a}".as_bytes();
pub(super) const VECTOR_BYTES: usize = 16;

pub(super) fn fold_char(c: char) -> char {
    match c {
        '\u{17f}' => 's',
        '\u{212a}' => 'k',
        _ => c.to_ascii_lowercase(),
    }
}

/// Folds a byte that a pattern matches by itself. `None` if an input could have it as part of a
/// character that [`fold_into`] replaces.
pub(super) fn fold_byte(byte: u8) -> Option<u8> {
    (!LONG_S.contains(&byte) && !KELVIN.contains(&byte)).then(|| byte.to_ascii_lowercase())
}

/// Folds the front of `input` into `out`, until either ends. Returns the bytes written, after
/// which `out` may have changed too. Its length is a multiple of [`VECTOR_BYTES`].
#[inline]
pub(super) fn fold_into(input: &mut &[u8], out: &mut [u8]) -> usize {
    let (front, rest) = input.split_at(input.len().min(out.len()));
    if memchr::memchr2(LONG_S[0], KELVIN[0], front).is_some() {
        return fold_bytewise(input, out);
    }
    out[..front.len()].copy_from_slice(front);
    // Whole vectors are quicker than a ragged end.
    let (vectors, _) = out.as_chunks_mut::<VECTOR_BYTES>();
    for vector in &mut vectors[..front.len().div_ceil(VECTOR_BYTES)] {
        *vector = vector.map(|byte| byte.to_ascii_lowercase());
    }
    *input = rest;
    front.len()
}

fn fold_bytewise(input: &mut &[u8], out: &mut [u8]) -> usize {
    let folded = std::iter::from_fn(|| {
        let (byte, len) = match *input.first()? {
            _ if input.starts_with(LONG_S) => (b's', LONG_S.len()),
            _ if input.starts_with(KELVIN) => (b'k', KELVIN.len()),
            byte => (byte.to_ascii_lowercase(), 1),
        };
        *input = &input[len..];
        Some(byte)
    });
    out.iter_mut().zip(folded).map(|(out, byte)| *out = byte).count()
}
