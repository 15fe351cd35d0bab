//! Keeps a hash table's own memory foreseeable, and in proportion to what it holds.

use hashbrown::HashTable;

/// The most that the next insertion adds to the table's allocation.
pub(crate) fn growth_bytes<T>(table: &HashTable<T>) -> usize {
    // The smallest table has four buckets, and control bytes for them and for one group more.
    let smallest = 4 * size_of::<T>() + 32;
    if table.len() == table.capacity() { table.allocation_size().max(smallest) } else { 0 }
}

/// Call after a removal. An empty table holds no memory.
pub(crate) fn shrink<T>(table: &mut HashTable<T>, hash: impl Fn(&T) -> u64) {
    if table.len() * 4 < table.num_buckets() {
        table.shrink_to(table.len() + table.len() / 2, hash);
    }
}
