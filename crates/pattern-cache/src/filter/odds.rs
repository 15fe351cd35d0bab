//! A rough guess at how common a byte is in prose, code and logs. It affects only speed.

/// The chance that a given position of a folded input holds `byte`.
pub(super) fn of_byte(byte: u8) -> f32 {
    match byte {
        b' ' => 0.15,
        b'e' | b't' => 0.07,
        b'a' | b'i' | b'n' | b'o' | b'r' | b's' => 0.045,
        b'c' | b'd' | b'l' | b'\n' => 0.025,
        b'f' | b'h' | b'm' | b'p' | b'u' | b'.' | b'/' | b'0' | b'1' => 0.017,
        b'b' | b'g' | b'w' | b'y' | b'(' | b')' | b',' | b'-' | b':' | b'_' | b'"' => 0.009,
        b'k' | b'v' | b'x' | b'2'..=b'9' | b';' | b'=' | b'\t' => 0.005,
        b'A'..=b'Z' => 0.0,
        b'!'..=b'~' => 0.002,
        _ => 0.0005,
    }
}

/// The chance that `bytes` start at a given position. Each byte of a word makes the next likelier.
pub(super) fn of_literal(bytes: &[u8]) -> f32 {
    bytes.iter().map(|&byte| 2.0 * of_byte(byte)).product::<f32>() / 2.0
}
