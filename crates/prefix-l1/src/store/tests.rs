//! What no caller can provoke at will: colliding keys, and runs that vanish mid-call.

use super::*;
use crate::KeyMode;

fn key(n: u32) -> Key {
    Key(NonZeroU32::new(n).unwrap())
}

fn put(store: &Store, key: Key, text: &str) {
    let stretch = Stretch { kind: Kind::Template, text, range: 0..text.len(), ids: &[1, 2, 3] };
    let mut changes = Changes::default();
    changes.add_run(store.reader().draft(key, stretch, &[]).unwrap());
    store.commit(changes);
}

fn overlap(store: &Store, key: Key, kind: Kind, text: &str) -> Option<Overlap> {
    store.reader().get(key)?.overlap(kind, text, 0, 0)
}

#[test]
fn equal_keys_match_only_equal_bytes_of_the_same_kind() {
    for key_mode in [KeyMode::Bytes, KeyMode::Blake3] {
        let store = Store::new(&Config { key_mode, granularity: 4, ..Config::default() });
        put(&store, key(7), "abcdefgh");
        let shared = |kind, text| overlap(&store, key(7), kind, text).map_or(0, |o| o.shared.end);
        assert_eq!(shared(Kind::Template, "Xbcdefgh"), 0);
        assert_eq!(shared(Kind::Template, "abcdXfgh"), 4);
        assert_eq!(shared(Kind::Template, "abcdefgh"), 8);
        assert_eq!(shared(Kind::Plain, "abcdefgh"), 0);
    }
}

#[test]
fn way_into_a_run_that_is_gone_is_not_filed() {
    let store = Store::new(&Config::default());
    put(&store, key(7), "abcdefgh");
    let mut changes = Changes::default();
    changes.add_way_in(key(8), &overlap(&store, key(7), Kind::Template, "abcd").unwrap(), 2);
    store.clear();
    put(&store, key(7), "stuvwxyz");
    let bytes = store.heap_bytes();
    store.commit(changes);
    assert!(store.reader().get(key(8)).is_none());
    assert_eq!(store.heap_bytes(), bytes);
}

#[test]
fn keys_come_and_go_with_their_run() {
    let store = Store::new(&Config { max_bytes: 20_000, ..Config::default() });
    let mut rng = fastrand::Rng::with_seed(4);
    let mut gone = Vec::new();
    for n in 1..2000 {
        let text: String = (0..rng.usize(4..2000)).map(|_| rng.lowercase()).collect();
        put(&store, key(n), &text);
        let index = store.index.load_full().unwrap();
        let mut held = Vec::new();
        for run in &store.map {
            held.extend_from_slice(&run.keys());
            assert!(run.keys().iter().all(|&key| index.get(key).unwrap().run == run.id));
        }
        assert!(gone.iter().all(|key| held.contains(key) || index.get(*key).is_none()));
        gone = held;
        assert_eq!(store.len(), store.map.len());
        assert!(store.heap_bytes() <= 20_000);
    }
    assert!(store.evictions() > 1500);
}
