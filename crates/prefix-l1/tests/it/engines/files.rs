//! Loading.

use std::fs;
use std::path::Path;

use prefix_l1::{HuggingFace, HuggingFaceV1, LoadError, Tokenizer};

use super::pipelines::letters;

/// What each back end makes of the file, shown by the ids of one text.
fn load(path: &Path) -> [Result<Vec<u32>, LoadError>; 2] {
    [
        HuggingFace::from_file(path).map(|tokenizer| tokenizer.tokenize("ab").unwrap()),
        HuggingFaceV1::from_file(path).map(|tokenizer| tokenizer.tokenize("ab").unwrap()),
    ]
}

#[test]
fn file_may_start_with_a_byte_order_mark() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for mark in ["", "\u{feff}"] {
        fs::write(&file, format!("{mark}{}\r\n", letters())).unwrap();
        assert_eq!(load(file.path()).map(Result::unwrap), [[4, 7], [4, 7]]);
    }
}

#[test]
fn missing_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    for error in load(&folder.path().join("absent.json")).map(Result::unwrap_err) {
        assert!(matches!(error, LoadError::Read { .. }));
        assert!(error.to_string().contains("absent.json"), "{error}");
    }
}

#[test]
fn malformed_file_is_named_with_the_cause() {
    let json = letters().to_string();
    let utf16: Vec<_> =
        format!("\u{feff}{json}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cases: [(&[u8], &str); 7] = [
        (b"", "line 1"),
        (&json.as_bytes()[..200], "line 1"),
        (b"{}", "odel"),
        (b"[1]", ""),
        (br#"{"model": {"type": "BPE", "vocab": {"a": 0}, "merges": ["a b"]}}"#, ""),
        (b"{\"\xff\"}", "utf-8"),
        (&utf16, "UTF-16"),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for (contents, cause) in cases {
        fs::write(&file, contents).unwrap();
        for error in load(file.path()).map(Result::unwrap_err) {
            let message = error.to_string();
            assert!(matches!(error, LoadError::Malformed { .. }), "{message}");
            assert!(message.contains(file.path().to_str().unwrap()), "{message}");
            assert!(message.contains(cause), "{message}");
        }
    }
}

#[test]
fn damaged_field_is_an_error_or_harmless_but_never_a_panic() {
    let fields =
        ["normalizer", "pre_tokenizer", "post_processor", "decoder", "added_tokens", "model"];
    let precompiled = r#"{"type": "Precompiled", "precompiled_charsmap": "AAAA"}"#;
    for field in fields {
        for damage in ["7", "[7]", "{}", r#"{"type": "Sequence"}"#, precompiled] {
            let mut file = letters();
            file[field] = damage.parse().unwrap();
            let json = file.to_string();
            let errors =
                [HuggingFace::from_json(&json).err(), HuggingFaceV1::from_json(&json).err()];
            assert!(errors.iter().flatten().all(|error| matches!(error, LoadError::Invalid(_))));
            assert!(field != "model" || errors.iter().all(Option::is_some));
        }
    }
}
