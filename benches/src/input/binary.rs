//! Says what a file is when it is not text.

use anyhow::{Result, bail};

const UNPACK: &str = "unpack it first (gzip and zstd are read as they are)";
const EXPORT: &str = "export it as CSV or JSON Lines";
const TEXT: &str = "give lines of text, CSV or JSON";
const RESAVE: &str = "save it as UTF-8 or UTF-16";

/// The offset and bytes that mark a format, its name, and what to do about it.
const FORMATS: [(usize, &[u8], &str, &str); 17] = [
    (0, b"PK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or export it as CSV"),
    (0, b"\xfd7zXZ\0", "xz", UNPACK),
    (0, b"BZh", "bzip2", UNPACK),
    (0, b"\x04\x22\x4d\x18", "LZ4", UNPACK),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (0, b"\x1f\x8b", "gzip inside another compression", UNPACK),
    (257, b"ustar", "a tar archive", UNPACK),
    (0, b"PAR1", "Parquet", EXPORT),
    (0, b"ARROW1", "Arrow", EXPORT),
    (0, b"SQLite format 3", "an SQLite database", EXPORT),
    (0, b"\x93NUMPY", "a NumPy array", EXPORT),
    (0, b"\xd0\xcf\x11\xe0", "an Office document", EXPORT),
    (0, b"%PDF-", "a PDF", TEXT),
    (0, b"\x89PNG", "a PNG image", TEXT),
    (0, b"\xff\xd8\xff", "a JPEG image", TEXT),
    (0, b"\xff\xfe\0\0", "UTF-32", RESAVE),
    (0, b"\0\0\xfe\xff", "UTF-32", RESAVE),
];

/// For bytes that are not UTF-8 text. It passes those that look like text in another encoding, or
/// with a little damage, for which the place of the first bad byte is the better message.
pub(super) fn refuse(bytes: &[u8]) -> Result<()> {
    for (offset, mark, format, advice) in FORMATS {
        if bytes.get(offset..).is_some_and(|rest| rest.starts_with(mark)) {
            bail!("a binary file ({format}); {advice}");
        }
    }
    let head = &bytes[..bytes.len().min(4096)];
    let controls = head.iter().filter(|b| b.is_ascii_control() && !b.is_ascii_whitespace());
    if controls.count() > 1 + head.len() / 50 {
        bail!("a binary file; {TEXT}");
    }
    Ok(())
}
