//! Object lifetimes from real traces: each request replaces its key's object.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader};

use flate2::read::GzDecoder;
use slab_tls::Slab;

#[test]
#[ignore = "needs the traces of `cargo xtask test --data DIR`"]
fn every_object_of_every_trace_survives_rotation_and_all_memory_goes_back() {
    let files = test_support::data_dir().join("traces").read_dir().unwrap();
    let mut paths: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "gz"));
    assert!(!paths.is_empty());
    for path in paths {
        let lines = BufReader::new(GzDecoder::new(File::open(&path).unwrap())).lines();
        let slab = Slab::new();
        let (mut epoch, mut live) = (slab.open_epoch().unwrap(), HashMap::new());
        for (position, line) in (1_u64..=300_000).zip(lines) {
            let key: u64 = line.unwrap().parse().unwrap();
            let object = slab.alloc(epoch, [key ^ position; 16]).unwrap();
            if let Some((old, born)) = live.insert(key, (object, position)) {
                assert_eq!(*old, [key ^ born; 16], "{}", path.display());
            }
            if position % 20_000 == 0 {
                slab.close_epoch(epoch).unwrap();
                epoch = slab.open_epoch().unwrap();
            }
        }
        slab.close_epoch(epoch).unwrap();
        assert_eq!(slab.len(), live.len());
        assert!(live.into_iter().all(|(key, (object, born))| *object == [key ^ born; 16]));
        assert_eq!(slab.stats().slabs, 0, "{}", path.display());
    }
}
