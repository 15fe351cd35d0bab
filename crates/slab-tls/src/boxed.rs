//! The owning pointer.

use std::borrow::{Borrow, BorrowMut};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use crate::allocator::Allocator;
use crate::class::Class;
use crate::pages::Slot;

/// An object in a [`Slab`](crate::Slab), which is dropped and freed with the box. It is the size of a `Box`.
///
/// Any thread may drop it, so it is `Send` when `T` is:
///
/// ```
/// let slab = slab_tls::Slab::new();
/// let boxed = slab.alloc(slab.open_epoch().unwrap(), std::sync::Arc::new(1)).unwrap();
/// std::thread::scope(|scope| drop(scope.spawn(move || drop(boxed))));
/// ```
/// ```compile_fail,E0277
/// let slab = slab_tls::Slab::new();
/// let boxed = slab.alloc(slab.open_epoch().unwrap(), std::rc::Rc::new(1)).unwrap();
/// std::thread::scope(|scope| drop(scope.spawn(move || drop(boxed))));
/// ```
///
/// It is `Sync` only when `T` is:
///
/// ```compile_fail,E0277
/// let slab = slab_tls::Slab::new();
/// let boxed = slab.alloc(slab.open_epoch().unwrap(), std::cell::Cell::new(1)).unwrap();
/// std::thread::scope(|scope| drop(scope.spawn(|| boxed.set(2))));
/// ```
///
/// It may outlive its epoch, but not its allocator:
///
/// ```compile_fail,E0505
/// let slab = slab_tls::Slab::new();
/// let boxed = slab.alloc(slab.open_epoch().unwrap(), 1).unwrap();
/// drop(slab);
/// assert_eq!(*boxed, 1);
/// ```
pub struct SlabBox<'a, T: ?Sized> {
    value: NonNull<T>,
    owns: PhantomData<(&'a (), T)>,
}

// SAFETY: the box owns its value as `Box` does, and any thread may free a slot.
unsafe impl<T: ?Sized + Send> Send for SlabBox<'_, T> {}
// SAFETY: a shared box gives out only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for SlabBox<'_, T> {}
impl<T: ?Sized + UnwindSafe> UnwindSafe for SlabBox<'_, T> {}
impl<T: ?Sized + RefUnwindSafe> RefUnwindSafe for SlabBox<'_, T> {}

/// A slot whose value is gone, or about to be. Dropping it frees the slot.
struct Vacancy<'a, T: ?Sized> {
    slot: Slot,
    class: Class,
    borrows: PhantomData<(&'a (), *const T)>,
}

impl<T: ?Sized> Drop for Vacancy<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the vacancy borrows the slot's `Slab`.
        let allocator = unsafe { Allocator::of(self.slot) };
        if size_of::<*const T>() == size_of::<*const u8>() {
            allocator.free_sized(self.slot, self.class);
        } else {
            allocator.free(self.slot, self.class);
        }
    }
}

impl<'a, T> SlabBox<'a, T> {
    /// # Safety
    /// The caller owns `slot`, which is in a `Slab` that outlives `'a`, and of the class for `T`.
    #[inline(always)]
    pub(crate) unsafe fn new(slot: Slot, value: T) -> Self {
        let place = slot.address().cast();
        // SAFETY: the caller's promise makes the slot large enough, aligned and unshared.
        unsafe {
            place.write(value);
            Self::from_raw(place)
        }
    }

    /// Moves the value out and frees its slot.
    #[inline]
    pub fn into_inner(this: Self) -> T {
        let this = ManuallyDrop::new(this);
        let _vacancy = this.vacancy();
        // SAFETY: the value is valid, and the box that owned it is never dropped.
        unsafe { this.value.read() }
    }
}

impl<'a> SlabBox<'a, [u8]> {
    /// # Safety
    /// The caller owns `slot`, which is in a `Slab` that outlives `'a`, and of the class for `len` bytes.
    #[inline]
    pub(crate) unsafe fn zeroed(slot: Slot, len: usize) -> Self {
        // SAFETY: the caller's promise makes the slot large enough and unshared.
        unsafe {
            slot.address().write_bytes(0, len);
            Self::from_raw(NonNull::slice_from_raw_parts(slot.address(), len))
        }
    }
}

impl<'a, T: ?Sized> SlabBox<'a, T> {
    /// # Safety
    /// The caller owns a valid `value`, in a slot of the class for its size, in a `Slab` that
    /// outlives `'a`.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(value: NonNull<T>) -> Self {
        Self { value, owns: PhantomData }
    }

    /// Gives up the slot and the value in it to the caller.
    #[inline]
    pub(crate) fn into_raw(this: Self) -> (Slot, Class, &'a Allocator) {
        let vacancy = ManuallyDrop::new(ManuallyDrop::new(this).vacancy());
        // SAFETY: the box borrowed the `Slab` for `'a`.
        (vacancy.slot, vacancy.class, unsafe { Allocator::of(vacancy.slot) })
    }

    #[inline(always)]
    fn vacancy(&self) -> Vacancy<'a, T> {
        // SAFETY: a box points at the start of a slot.
        let slot = unsafe { Slot::from_address(self.value.cast()) };
        Vacancy {
            slot,
            // SAFETY: the value was given its slot by this same size.
            class: unsafe { Class::of(size_of_val::<T>(self)).unwrap_unchecked() },
            borrows: PhantomData,
        }
    }
}

impl<T: ?Sized> Drop for SlabBox<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // Made first, so that the slot is freed even if the value's destructor panics.
        let _vacancy = self.vacancy();
        // SAFETY: the box owns the value, and nothing uses it again.
        unsafe { self.value.drop_in_place() }
    }
}

impl<T: ?Sized> Deref for SlabBox<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the box owns a valid value, in memory that the borrowed allocator keeps.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for SlabBox<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and the box is borrowed mutably.
        unsafe { self.value.as_mut() }
    }
}

impl<T: ?Sized> AsRef<T> for SlabBox<'_, T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> AsMut<T> for SlabBox<'_, T> {
    fn as_mut(&mut self) -> &mut T {
        self
    }
}

impl<T: ?Sized> Borrow<T> for SlabBox<'_, T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: ?Sized> BorrowMut<T> for SlabBox<'_, T> {
    fn borrow_mut(&mut self) -> &mut T {
        self
    }
}

impl<T: ?Sized + PartialEq> PartialEq for SlabBox<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        T::eq(self, other)
    }
}

impl<T: ?Sized + Eq> Eq for SlabBox<'_, T> {}

impl<T: ?Sized + PartialOrd> PartialOrd for SlabBox<'_, T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(self, other)
    }
}

impl<T: ?Sized + Ord> Ord for SlabBox<'_, T> {
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(self, other)
    }
}

impl<T: ?Sized + Hash> Hash for SlabBox<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        T::hash(self, state);
    }
}

impl<T: ?Sized> fmt::Pointer for SlabBox<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.value, f)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SlabBox<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for SlabBox<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
