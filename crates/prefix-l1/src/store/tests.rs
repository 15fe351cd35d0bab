//! What no caller can provoke at will: colliding hashes, and parents that vanish mid-call.

use super::*;
use crate::KeyMode;

fn stores() -> [Store; 2] {
    [KeyMode::Bytes, KeyMode::Blake3]
        .map(|key_mode| Store::new(&Config { key_mode, ..Config::default() }))
}

/// Stores `text` from `start` to its end as one run with the given hash.
fn put(store: &Store, parent: Option<Link>, text: &str, start: usize, hash: u64) -> Address {
    let address = Address { start, end: start + 4, hash };
    let draft = store.draft(address, text, None, &[1, 2, 3], &[]).unwrap();
    store.commit(Vec::new(), parent, vec![draft]);
    address
}

fn link_to(store: &Store, address: Address, text: &str) -> Link {
    match store.find(None, address, text, &mut Vec::new()) {
        Found::Partial(partial) => partial.link,
        _ => panic!("{text:?} shares a block with the run"),
    }
}

#[test]
fn equal_hashes_of_different_bytes_do_not_match() {
    for store in stores() {
        let address = put(&store, None, "abcdefgh", 0, 7);
        let mut ids = Vec::new();
        assert!(matches!(store.find(None, address, "abXdefgh", &mut ids), Found::Nothing));
        assert!(matches!(store.find(None, address, "abcdefgX", &mut ids), Found::Partial(_)));
        assert!(ids.is_empty());
        assert!(matches!(store.find(None, address, "abcdefgh", &mut ids), Found::Whole));
        assert_eq!(ids, [1, 2, 3]);
    }
}

#[test]
fn run_is_not_hung_from_a_stranger_that_took_its_parents_key() {
    for store in stores() {
        let address = put(&store, None, "abcdefgh", 0, 7);
        let parent = link_to(&store, address, "abcd1234");
        store.clear();
        put(&store, None, "stuvwxyz", 0, 7);
        assert_eq!(link_to(&store, address, "stuv1234").key, parent.key);

        let bytes = store.heap_bytes();
        put(&store, Some(parent), "abcd1234", 3, 8);
        store.commit(vec![(parent, Mark { offset: 3, count: 1 })], None, Vec::new());
        assert_eq!((store.len(), store.heap_bytes()), (1, bytes));
    }
}

#[test]
fn every_run_keeps_its_parent_through_eviction() {
    let store = Store::new(&Config { max_bytes: 20_000, ..Config::default() });
    let mut rng = fastrand::Rng::with_seed(4);
    for hash in 0..3000 {
        let links: Vec<_> =
            store.map.iter().map(|run| Link { key: *run.key(), id: run.id }).collect();
        let parent = rng.choice(links).filter(|_| rng.u8(..8) > 0);
        put(&store, parent, &"x".repeat(rng.usize(4..600)), 0, hash);

        let parents: Vec<_> = store.map.iter().filter_map(|run| run.parent).collect();
        for link in &parents {
            assert_eq!(store.map.get(&link.key).map(|parent| parent.id), Some(link.id));
        }
        let children: u32 = store.map.iter().map(|run| run.children.load(Relaxed)).sum();
        assert_eq!(children as usize, parents.len());
        assert_eq!(store.len(), store.map.len());
        assert!(store.heap_bytes() <= 20_000);
    }
    assert!(store.evictions() > 2000);
}
