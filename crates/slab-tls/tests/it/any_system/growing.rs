//! A region's own vector and string.

use std::fmt;

use slab_tls::AllocError;
use test_support::DropLedger;

use super::builder;

#[test]
fn vectors_that_grow_in_turn_agree_with_the_standard_one() {
    let slab = builder().build().unwrap();
    let region = slab.region();
    let mut rng = fastrand::Rng::with_seed(8);
    let mut pairs = [(); 3].map(|()| (region.vec(), Vec::new()));
    for _ in 0..3000 {
        let (vector, model) = &mut pairs[rng.usize(..3)];
        let items: Vec<u64> = (0..rng.usize(..200)).map(|_| rng.u64(..)).collect();
        match rng.u8(..5) {
            0 => assert_eq!(vector.pop(), model.pop()),
            1 => {
                let len = (model.len() + 10).saturating_sub(rng.usize(..40));
                vector.truncate(len);
                model.truncate(len);
            }
            how => {
                match how {
                    2 => items.iter().for_each(|&item| vector.push(item).unwrap()),
                    3 => vector.extend(items.iter().copied().filter(|_| true)).unwrap(),
                    _ => vector.extend_from_slice(&items).unwrap(),
                }
                model.extend(items);
            }
        }
    }
    for (vector, model) in pairs {
        assert!(model.len() > 40_000 && vector.into_slice() == model);
    }
}

#[test]
fn a_vector_at_the_limit_hands_the_value_back_and_keeps_its_elements() {
    let slab = builder().build().unwrap();
    for limit_bytes in [80, 100_000, 3 << 20] {
        let region = slab.region().with_limit_bytes(limit_bytes);
        let mut numbers = region.vec();
        let error = (0_u64..).find_map(|n| numbers.push(n).err()).unwrap();
        let value = numbers.len() as u64;
        assert_eq!(error, AllocError::RegionLimitReached { value, limit_bytes });
        assert!(numbers.len() * 8 > limit_bytes / 4 && region.allocated_bytes() <= limit_bytes);
        numbers.pop();
        assert!(numbers.extend((0..9).filter(|_| true)).is_err());
        assert!(numbers.extend_from_slice(&[0; 9]).is_err());
        assert!(numbers.into_slice().iter().copied().eq(0..value - 1));
    }
}

#[test]
fn a_vector_drops_each_element_once() {
    let (slab, ledger) = (builder().build().unwrap(), DropLedger::new());
    let region = slab.region();
    let mut tracked = region.vec();
    tracked.extend((0..100).map(|_| ledger.track())).unwrap();
    tracked.pop();
    tracked.truncate(50);
    assert_eq!(ledger.live(), 50);
    drop(tracked);
    ledger.assert_all_dropped_once();
    assert_eq!(region.allocated_bytes(), 0);
}

#[test]
fn a_string_that_is_refused_keeps_its_text_and_names_the_cause() {
    let slab = builder().build().unwrap();
    let region = slab.sync_region().with_limit_bytes(16);
    let mut text = region.string();
    text.push('é').unwrap();
    text.extend(["a", "b"]).unwrap();
    write!(text, "{:>4}", 1).unwrap();
    let full = Err(AllocError::RegionLimitReached { value: (), limit_bytes: 16 });
    assert_eq!(text.push_str("123456789"), full);
    assert_eq!(text.extend(['€'; 3]), full);
    assert_eq!(write!(text, "x{:9}", 1), full);
    let failing = fmt::from_fn(|_| Err(fmt::Error));
    assert_eq!(write!(text, "x{failing}"), Err(AllocError::Format { value: () }));
    assert_eq!(text.into_str(), "éab   1");
}

#[test]
fn a_vector_near_the_limit_still_grows_in_large_steps() {
    let slab = builder().build().unwrap();
    let region = slab.region().with_limit_bytes(3 << 20);
    let mut numbers = region.vec();
    let mut sizes = std::collections::HashSet::new();
    while numbers.push(0_u64).is_ok() {
        sizes.insert(region.allocated_bytes());
    }
    assert!(numbers.len() * 8 > 2 << 20 && sizes.len() < 50, "{} sizes", sizes.len());
}
