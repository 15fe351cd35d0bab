//! The size classes, and the arithmetic between a slot's place in its slab and its bit.

/// A slab is one page of this size, whatever the system's page size is.
pub(crate) const SLAB_BYTES: usize = 4096;
pub(crate) const CLASSES: usize = 8;
pub(crate) const MAX_SIZE: usize = 768;
/// A size that is a multiple of 64 falls in a class that is one too, and slabs are page-aligned, so
/// every type up to this alignment is aligned in its slot.
pub(crate) const MAX_ALIGN: usize = 64;

/// The size of so many slabs.
pub(crate) fn bytes_of(slabs: usize) -> u64 {
    (slabs as u64).saturating_mul(SLAB_BYTES as u64)
}

const SIZES: [usize; CLASSES] = [64, 96, 128, 192, 256, 384, 512, MAX_SIZE];
/// Every size is a multiple of this.
const STEP: usize = 32;
const RECIPROCAL_BITS: u32 = 22;

macro_rules! per_class {
    (|$size:ident| $value:expr) => {
        const {
            let mut table = [0; CLASSES];
            let mut index = 0;
            while index < CLASSES {
                let $size = SIZES[index];
                table[index] = $value;
                index += 1;
            }
            table
        }
    };
}

/// An enum, so that indexing by it needs no bounds check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Class {
    B64,
    B96,
    B128,
    B192,
    B256,
    B384,
    B512,
    B768,
}

impl Class {
    pub(crate) const ALL: [Self; CLASSES] = [
        Self::B64,
        Self::B96,
        Self::B128,
        Self::B192,
        Self::B256,
        Self::B384,
        Self::B512,
        Self::B768,
    ];

    const BY_STEPS: [Self; MAX_SIZE / STEP + 1] = {
        let mut table = [Self::B64; MAX_SIZE / STEP + 1];
        let (mut steps, mut index) = (0, 0);
        while steps < table.len() {
            if steps * STEP > SIZES[index] {
                index += 1;
            }
            table[steps] = Self::ALL[index];
            steps += 1;
        }
        table
    };

    /// The smallest class that holds `size` bytes.
    #[inline]
    pub(crate) const fn of(size: usize) -> Option<Self> {
        if size > MAX_SIZE {
            return None;
        }
        Some(Self::BY_STEPS[size.div_ceil(STEP)])
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self as usize
    }

    #[inline]
    pub(crate) const fn size(self) -> usize {
        SIZES[self.index()]
    }

    /// How many slots a slab has.
    #[inline]
    pub(crate) const fn slots(self) -> usize {
        per_class!(|size| SLAB_BYTES / size)[self.index()]
    }

    /// The bitmap of a slab whose slots are all free.
    #[inline]
    pub(crate) const fn all_free(self) -> u64 {
        per_class!(|size| u64::MAX >> (64 - SLAB_BYTES / size))[self.index()]
    }

    /// The slot that starts `offset` bytes into its slab, found without a division.
    #[inline]
    pub(crate) const fn slot_at(self, offset: usize) -> usize {
        let reciprocal = per_class!(|size| (1_usize << RECIPROCAL_BITS).div_ceil(size));
        (offset * reciprocal[self.index()]) >> RECIPROCAL_BITS
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_the_smallest_class_that_fits_and_keeps_its_alignment() {
        for size in 0..=MAX_SIZE {
            let class = Class::of(size).unwrap();
            assert_eq!(Some(class.size()), SIZES.into_iter().find(|&s| s >= size));
            let align = 1 << size.trailing_zeros().min(MAX_ALIGN.ilog2());
            assert_eq!(class.size() % align, 0, "size {size}");
        }
        assert_eq!(Class::of(MAX_SIZE + 1), None);
    }

    #[test]
    fn every_slot_is_found_from_its_offset() {
        for class in Class::ALL {
            assert_eq!(class.all_free().count_ones() as usize, class.slots());
            for slot in 0..class.slots() {
                assert_eq!(class.slot_at(slot * class.size()), slot);
            }
        }
    }
}
