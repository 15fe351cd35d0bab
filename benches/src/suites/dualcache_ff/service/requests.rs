//! The keys and values of a service, each made from a number.

use std::fmt::Write;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::super::keys::key_of;

pub(super) type Value = Arc<[u8]>;

const KEY_BYTES: usize = 30;
const LEAST_VALUE_BYTES: usize = 64;
const MOST_VALUE_BYTES: usize = 560;
/// The mean size of a key and its value.
pub(super) const MEAN_WEIGHT: usize = KEY_BYTES + (LEAST_VALUE_BYTES + MOST_VALUE_BYTES) / 2;

/// Every key's text in one buffer, and the bytes that values are copied from.
pub(super) struct Source {
    keys: String,
    bytes: Vec<u8>,
}

impl Source {
    /// A source for the ids below `count`.
    pub(super) fn new(count: usize) -> Self {
        let mut keys = String::with_capacity(count * KEY_BYTES);
        for id in 0..count as u32 {
            write!(keys, "tenant:7:user:{:016x}", key_of(id)).expect("a string takes any text");
        }
        assert_eq!(keys.len(), count * KEY_BYTES);
        let bytes = (0..=u8::MAX).cycle().take(256 + MOST_VALUE_BYTES).collect();
        Self { keys, bytes }
    }

    #[inline(always)]
    pub(super) fn key(&self, id: u32) -> &str {
        let start = id as usize * KEY_BYTES;
        &self.keys[start..start + KEY_BYTES]
    }

    /// Allocates the id's one right value.
    #[inline(always)]
    pub(super) fn value(&self, id: u32) -> Value {
        let (first_byte, len) = shape(id);
        Arc::from(&self.bytes[usize::from(first_byte)..][..len])
    }

    /// Has `look_up` answer each request, checks the answers, and returns how many were hits.
    #[inline(always)]
    pub(super) fn serve(
        &self,
        ids: &[u32],
        mut look_up: impl FnMut(&mut Request<'_>) -> Value,
    ) -> Result<usize> {
        let mut hits = 0;
        let mut is_right = true;
        for &id in ids {
            let mut request = Request { key: self.key(id), id, source: self, is_hit: true };
            let value = look_up(&mut request);
            hits += usize::from(request.is_hit);
            is_right &= (value[0], value.len()) == shape(id);
        }
        ensure!(is_right, "a key came back with the wrong value");
        Ok(hits)
    }
}

/// The first byte and the length of the id's value.
#[inline(always)]
fn shape(id: u32) -> (u8, usize) {
    let bits = key_of(id);
    ((bits >> 48) as u8, LEAST_VALUE_BYTES + 16 * (bits >> 59) as usize)
}

pub(super) struct Request<'a> {
    pub(super) key: &'a str,
    pub(super) id: u32,
    source: &'a Source,
    is_hit: bool,
}

impl Request<'_> {
    /// Makes the value, and counts the request as a miss.
    #[inline(always)]
    pub(super) fn load(&mut self) -> Value {
        self.is_hit = false;
        self.source.value(self.id)
    }
}

#[inline(always)]
pub(super) fn weight(key: &str, value: &[u8]) -> u32 {
    (key.len() + value.len()) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_span_the_stated_sizes_and_weigh_the_stated_mean() {
        let source = Source::new(10_000);
        let lens = || (0..10_000).map(|id| source.value(id).len());
        assert_eq!(lens().min(), Some(LEAST_VALUE_BYTES));
        assert_eq!(lens().max(), Some(MOST_VALUE_BYTES));
        let mean = KEY_BYTES + lens().sum::<usize>() / 10_000;
        assert!(mean.abs_diff(MEAN_WEIGHT) <= 2, "{mean}");
    }

    #[test]
    fn another_keys_value_ends_the_run() {
        let source = Source::new(3);
        assert_eq!(source.serve(&[1, 2], |request| request.load()).unwrap(), 0);
        assert!(source.serve(&[1, 2], |_| source.value(1)).is_err());
    }
}
