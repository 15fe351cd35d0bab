//! Files as people save them.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use hotcache_benches::input::{Trace, patterns, texts};

use crate::Scratch;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// Every way of saving `text` that must change nothing.
fn spellings(text: &str) -> Vec<Vec<u8>> {
    let layouts = [
        text.to_owned(),
        text.trim_end().to_owned(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        format!("```text\n{text}```\n"),
        format!("\n{}", text.replace('\n', "\n\n \t\n")),
    ];
    let marked = layouts.iter().flat_map(|text| [text.clone(), format!("\u{feff}{text}")]);
    let encoded = marked.flat_map(|text| {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.clone().into_bytes()]
    });
    encoded.flat_map(|bytes| [gzip(&bytes), zstd(&bytes), bytes]).collect()
}

#[test]
fn a_trace_reads_the_same_however_it_was_saved() {
    let scratch = Scratch::new();
    for bytes in spellings("7\nuser:é\n07\n7\n鍵\nuser:é\n") {
        let trace = Trace::read(&scratch.write("keys", &bytes)).unwrap();
        let first_seen = |key| trace.keys.iter().position(|other| other == key).unwrap();
        let shape: Vec<_> = trace.keys.iter().map(first_seen).collect();
        assert_eq!((shape, trace.distinct), (vec![0, 1, 2, 0, 4, 1], 4), "{bytes:?}");
    }
}

#[test]
fn texts_read_the_same_however_they_were_saved() {
    let scratch = Scratch::new();
    let files =
        [" héllo\n[1] 世界\n", "{\"text\": \" héllo\", \"id\": 1}\n{\"prompt\": \"[1] 世界\"}\n"];
    for bytes in files.into_iter().flat_map(spellings) {
        let rows = texts(&scratch.write("texts", &bytes)).unwrap().rows;
        assert_eq!(rows, [" héllo", "[1] 世界"], "{bytes:?}");
    }
}

#[test]
fn patterns_read_the_same_however_they_were_saved() {
    let scratch = Scratch::new();
    for bytes in spellings("{\"pattern\": \"^é$\", \"case_insensitive\": true}\n\"\\\\d+ \"\n") {
        let rows = patterns(&scratch.write("p.jsonl", &bytes)).unwrap().rows;
        let rows: Vec<_> = rows.iter().map(|r| (r.pattern.as_str(), r.case_insensitive)).collect();
        assert_eq!(rows, [("^é$", true), ("\\d+ ", false)], "{bytes:?}");
    }
}

#[test]
fn a_fence_that_is_not_around_the_whole_file_is_text() {
    let scratch = Scratch::new();
    for text in ["```\na\n```\nb\n", "```\na\n```\n```\nb\n```\n", "``` opens a block\na\n```\n"] {
        let rows = texts(&scratch.write("texts", text)).unwrap().rows;
        assert_eq!(rows, text.lines().collect::<Vec<_>>());
    }
}

#[test]
fn a_log_of_unrelated_json_is_plain_lines() {
    let line = r#"{"level": "warn"}"#;
    assert_eq!(texts(&Scratch::new().write("app.log", line)).unwrap().rows, [line]);
}

#[test]
fn a_bad_file_is_refused_with_its_name_the_line_and_the_cause() {
    let scratch = Scratch::new();
    let whole = gzip(b"a\nb\n");
    let packed = zstd(b"a\nb\n");
    let records: Vec<_> = (1000..1100_u64).flat_map(u64::to_le_bytes).collect();
    let noise: Vec<_> = std::iter::repeat_with({
        let mut rng = fastrand::Rng::with_seed(1);
        move || rng.u8(..)
    })
    .take(5000)
    .collect();
    let cases: [(&str, &[u8], &str); 13] = [
        ("records.zst", &zstd(&records), "a binary file; "),
        ("noise", &noise, "a binary file; "),
        ("t.parquet", b"PAR1\x15\x00\x15\x80", "a binary file (Parquet)"),
        ("cut.zst", &packed[..packed.len() - 5], "line 1: damaged zstd"),
        ("mixed.json", b"[\"a\", 7]", "item 2: expected a string"),
        ("comma.json", b"[\n\"a\",\n]", "line 3: trailing comma at column 1, in the value that"),
        ("latin1", b"a\r\n\r\ncaf\xe9\r\n", "line 3: byte 0xe9 is not UTF-8"),
        ("binary", b"some text\nand then \0 more\n", "line 2: a NUL character"),
        ("half", b"\xff\xfea\0\n\0b", "line 2: UTF-16 that ends in half a character"),
        ("cut.gz", &whole[..whole.len() - 4], "line 3: damaged gzip"),
        ("cut.jsonl", b"\"a\"\n\n{\"text\": \"b", "line 3: EOF while parsing a string"),
        ("other.jsonl", b"{\"body\": \"a\"}", "line 1: expected a string, or an object with"),
        ("blank", b"\xef\xbb\xbf\n \n", "the file has no rows"),
    ];
    for (name, bytes, cause) in cases {
        let path = scratch.write(name, bytes);
        let message = format!("{:#}", texts(&path).unwrap_err());
        assert!(message.starts_with(&format!("{}: {cause}", path.display())), "{message}");
    }
}
