//! An append-only table whose entries never move, and are read without a lock.

use std::ptr::NonNull;
use std::sync::OnceLock;

/// Bucket `n` holds `2^n` entries, so together they cover every `u32` but the last.
pub(crate) struct Table<T> {
    buckets: [OnceLock<Vec<OnceLock<T>>>; 32],
}

impl<T> Table<T> {
    pub(crate) fn new() -> Self {
        Self { buckets: [const { OnceLock::new() }; 32] }
    }

    #[inline]
    pub(crate) fn get(&self, index: u32) -> Option<&T> {
        let (bucket, offset) = locate(index)?;
        self.buckets[bucket].get()?.get(offset)?.get()
    }

    /// Stores the next entry. Returns `None` if there is no memory for it.
    pub(crate) fn insert(&self, index: u32, value: T) -> Option<()> {
        let (bucket, offset) = locate(index)?;
        if self.buckets[bucket].get().is_none() {
            let mut entries = Vec::new();
            entries.try_reserve_exact(1 << bucket).ok()?;
            entries.resize_with(1 << bucket, OnceLock::new);
            self.buckets[bucket].get_or_init(|| entries);
        }
        self.buckets[bucket].get()?[offset].set(value).ok()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        (0..u32::MAX).map_while(|index| self.get(index))
    }
}

/// A reference to a table's entry that borrows nothing. It is not used once the table is dropped: an
/// allocator drops its caches, which alone keep these, first.
pub(crate) struct Ref<T>(NonNull<T>);

// SAFETY: it stands for a shared reference.
unsafe impl<T: Sync> Send for Ref<T> {}

impl<T> Ref<T> {
    #[inline(always)]
    pub(crate) fn to(entry: &T) -> Self {
        Self(NonNull::from(entry))
    }

    #[inline(always)]
    pub(crate) fn get<'a>(self) -> &'a T {
        // SAFETY: an entry never moves, and its table is still there.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<T> {}

#[inline]
fn locate(index: u32) -> Option<(usize, usize)> {
    let position = index.checked_add(1)?;
    let bucket = position.ilog2();
    Some((bucket as usize, (position - (1 << bucket)) as usize))
}
