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
    // The last character of the front may end in the rest.
    if replaced(&input[..input.len().min(out.len() + KELVIN.len() - 1)]).next().is_some() {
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

/// The offset and the length of each character that folding makes shorter.
#[inline]
fn replaced(input: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    memchr::memchr2_iter(LONG_S[0], KELVIN[0], input).filter_map(|at| {
        let character = [LONG_S, KELVIN].into_iter().find(|c| input[at..].starts_with(c))?;
        Some((at, character.len()))
    })
}

/// Leads from offsets in a folded input back to the input's own.
///
/// It has the folded offset of each character that became shorter, and the bytes lost through it.
#[derive(Default)]
pub(super) struct Shifts(Vec<(usize, usize)>);

impl Shifts {
    pub(super) fn measure(&mut self, input: &[u8], folded_len: usize) {
        self.0.clear();
        if folded_len == input.len() {
            return;
        }
        let mut lost = 0;
        for (at, len) in replaced(input) {
            self.0.push((at - lost, lost + len - 1));
            lost += len - 1;
        }
        assert_eq!(folded_len + lost, input.len());
    }

    #[inline]
    pub(super) fn unfold(&self, offset: usize) -> usize {
        let before = self.0.partition_point(|&(at, _)| at < offset);
        offset + self.0[..before].last().map_or(0, |&(_, lost)| lost)
    }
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
