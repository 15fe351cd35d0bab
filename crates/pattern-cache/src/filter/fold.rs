//! The one spelling in which literals and inputs are compared.
//!
//! ASCII letters are lowered, and the two other characters that `(?i)` takes for ASCII letters
//! become those letters. So `(?i)kiss` is one literal, and not 54.

const LONG_S: &[u8] = "\u{17f}".as_bytes();
const KELVIN: &[u8] = "\u{212a}".as_bytes();

pub(super) fn fold_char(c: char) -> char {
    match c {
        '\u{17f}' => 's',
        '\u{212a}' => 'k',
        _ => c.to_ascii_lowercase(),
    }
}

/// Folds a byte that a pattern matches by itself. `None` if an input could have it as part of a
/// character that [`fold_input`] replaces.
pub(super) fn fold_byte(byte: u8) -> Option<u8> {
    (!LONG_S.contains(&byte) && !KELVIN.contains(&byte)).then(|| byte.to_ascii_lowercase())
}

/// The input with those two characters replaced. The scanner's alphabet does the lowering.
pub(super) fn fold_input(mut input: &[u8]) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let (byte, len) = match *input.first()? {
            byte @ ..0x80 => (byte, 1),
            _ if input.starts_with(LONG_S) => (b's', LONG_S.len()),
            _ if input.starts_with(KELVIN) => (b'k', KELVIN.len()),
            byte => (byte, 1),
        };
        input = &input[len..];
        Some(byte)
    })
}
