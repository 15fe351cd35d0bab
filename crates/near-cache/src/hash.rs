//! The fields of a hash.

use std::fmt;
use std::sync::Arc;

use crate::Bytes;

/// All the fields of a hash, as of one moment, from [`get_hash`](crate::NearCache::get_hash). A
/// clone shares them.
#[derive(PartialEq, Eq)]
pub struct Fields<V = Bytes> {
    /// In the order of their names.
    sorted: Arc<[(Box<[u8]>, V)]>,
}

impl<V> Fields<V> {
    /// What a field costs beyond the bytes of its name and value.
    pub(crate) const OVERHEAD_BYTES: usize = size_of::<(Box<[u8]>, V)>() + 32;

    pub(crate) fn new(mut fields: Vec<(Box<[u8]>, V)>) -> Self {
        fields.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        Self { sorted: fields.into() }
    }

    /// The value of the field called `name`.
    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&V> {
        let name = name.as_ref();
        let position = self.sorted.binary_search_by(|(other, _)| (**other).cmp(name)).ok()?;
        Some(&self.sorted[position].1)
    }

    /// The names and values, in the order of the names' bytes.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &V)> {
        self.sorted.iter().map(|(name, value)| (&**name, value))
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    /// Whether there are no fields. The server keeps no such hash.
    pub fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }
}

impl<V> Clone for Fields<V> {
    fn clone(&self) -> Self {
        Self { sorted: Arc::clone(&self.sorted) }
    }
}

impl<V: fmt::Debug> fmt::Debug for Fields<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self.iter().map(|(name, value)| (String::from_utf8_lossy(name), value));
        f.debug_map().entries(fields).finish()
    }
}
