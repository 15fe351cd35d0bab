//! Handles: `Copy` names for objects that the allocator owns.
//!
//! No type is stored with an object. A handle cannot be forged, and no two are ever made with the
//! same allocator, place and generation, so a handle that is accepted names the very object that it
//! was made from, and its invariant `T` is that object's type.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::num::NonZeroU64;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use crate::allocator::Allocator;
use crate::arena::{Contents, Entry, Pin, Ticket};
use crate::boxed::SlabBox;
use crate::error::HandleError;
use crate::pages::Dropper;

/// What a [`Handle`] can name: any sized type, and the `[u8]` of
/// [`alloc_bytes`](crate::Slab::alloc_bytes). It cannot be implemented outside this crate.
pub trait Object: sealed::Sealed {}

impl<T> Object for T {}
impl Object for [u8] {}

mod sealed {
    use std::ptr::NonNull;

    pub trait Sealed {
        /// The object of `size_bytes` that starts at `address`.
        fn locate(address: NonNull<u8>, size_bytes: usize) -> NonNull<Self>;
    }

    impl<T> Sealed for T {
        #[inline]
        fn locate(address: NonNull<u8>, _: usize) -> NonNull<T> {
            address.cast()
        }
    }

    impl Sealed for [u8] {
        #[inline]
        fn locate(address: NonNull<u8>, size_bytes: usize) -> NonNull<[u8]> {
            NonNull::slice_from_raw_parts(address, size_bytes)
        }
    }
}

/// A 16-byte name for an object that the allocator owns, from [`SlabBox::into_handle`].
///
/// It borrows nothing, and is checked each time it is used. It is invariant in `T`:
///
/// ```
/// use slab_tls::Handle;
/// fn same(handle: Handle<&'static str>) -> Handle<&'static str> { handle }
/// ```
/// ```compile_fail
/// use slab_tls::Handle;
/// fn shorten<'a>(handle: Handle<&'static str>) -> Handle<&'a str> { handle }
/// ```
/// ```compile_fail
/// use slab_tls::Handle;
/// fn lengthen<'a>(handle: Handle<&'a str>) -> Handle<&'static str> { handle }
/// ```
pub struct Handle<T: ?Sized> {
    allocator: NonZeroU64,
    ticket: Ticket,
    invariant: PhantomData<fn(&T) -> &T>,
}

impl<T: ?Sized + Object + Send + 'static> SlabBox<'_, T> {
    /// Gives the object to the allocator, in exchange for a handle.
    ///
    /// Any thread may then take it, for as long as the allocator lives, so `T` must be `Send` and
    /// `'static`:
    ///
    /// ```
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// # let epoch = slab.open_epoch().unwrap();
    /// SlabBox::into_handle(slab.alloc(epoch, std::sync::Arc::new("text")).unwrap());
    /// ```
    /// ```compile_fail,E0277
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// # let epoch = slab.open_epoch().unwrap();
    /// SlabBox::into_handle(slab.alloc(epoch, std::rc::Rc::new("text")).unwrap());
    /// ```
    /// ```compile_fail,E0597
    /// # use slab_tls::{Slab, SlabBox};
    /// # let slab = Slab::new();
    /// # let epoch = slab.open_epoch().unwrap();
    /// let text = String::from("text");
    /// SlabBox::into_handle(slab.alloc(epoch, text.as_str()).unwrap());
    /// ```
    ///
    /// A slot that has had 2³² − 1 handles retires, and the object then moves to another slot of
    /// its epoch.
    #[inline]
    pub fn into_handle(this: Self) -> Handle<T> {
        let contents = Contents {
            size_bytes: size_of_val::<T>(&this),
            dropper: std::mem::needs_drop::<T>().then_some(drop_object::<T> as Dropper),
        };
        let (slot, class, allocator) = Self::into_raw(this);
        // SAFETY: the box owned the slot and the object, which `contents` describes and nothing
        // borrows.
        let ticket = unsafe {
            Ticket::issue(slot, class, contents)
                .unwrap_or_else(|| allocator.relocate(slot, class, contents))
        };
        Handle { allocator: allocator.arenas.id(), ticket, invariant: PhantomData }
    }
}

/// # Safety
/// The caller owns a valid `T` of `size_bytes` at `address`, and never uses it again.
unsafe fn drop_object<T: ?Sized + Object>(address: NonNull<u8>, size_bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { T::locate(address, size_bytes).drop_in_place() }
}

impl<T: ?Sized + Object> Handle<T> {
    #[inline(always)]
    pub(crate) fn take(self, allocator: &Allocator) -> Result<SlabBox<'_, T>, HandleError> {
        let (slot, size_bytes) = self.entry(allocator)?.claim()?;
        let object = T::locate(slot.address(), size_bytes);
        // SAFETY: the claim made this thread the owner of the object that the handle was made from.
        Ok(unsafe { SlabBox::from_raw(object) })
    }

    #[inline]
    pub(crate) fn get(self, allocator: &Allocator) -> Result<SlabRef<'_, T>, HandleError>
    where
        T: Sync,
    {
        let (pin, slot, size_bytes) = self.entry(allocator)?.pin()?;
        let value = T::locate(slot.address(), size_bytes);
        Ok(SlabRef { value, _pin: pin })
    }

    #[inline]
    pub(crate) fn get_mut(self, allocator: &Allocator) -> Result<SlabMut<'_, T>, HandleError> {
        let (pin, slot, size_bytes) = self.entry(allocator)?.pin_exclusively()?;
        let value = T::locate(slot.address(), size_bytes);
        Ok(SlabMut { value, _pin: pin, invariant: PhantomData })
    }

    #[inline]
    fn entry(self, allocator: &Allocator) -> Result<Entry<'_>, HandleError> {
        if self.allocator != allocator.arenas.id() {
            return Err(HandleError::Foreign);
        }
        // SAFETY: no two allocators have the same id, so this one issued the ticket.
        Ok(unsafe { self.ticket.entry(&allocator.pages) })
    }
}

/// Shared access to a handle's object, from [`Slab::get`](crate::Slab::get). It pins the slot until it is dropped.
pub struct SlabRef<'a, T: ?Sized> {
    // Not a reference, which would still claim the object while the pin is being dropped.
    value: NonNull<T>,
    _pin: Pin<'a>,
}

// SAFETY: it acts as a `&T`, and any thread may drop a pin.
unsafe impl<T: ?Sized + Sync> Send for SlabRef<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for SlabRef<'_, T> {}

impl<T: ?Sized> Deref for SlabRef<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: nobody can claim the object while the pin exists.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SlabRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// Exclusive access to a handle's object, from [`Slab::get_mut`](crate::Slab::get_mut).
///
/// Like `&mut T`, it is invariant in `T`:
///
/// ```compile_fail
/// use slab_tls::SlabMut;
/// fn shorten<'a>(text: SlabMut<'a, &'static str>) -> SlabMut<'a, &'a str> { text }
/// ```
pub struct SlabMut<'a, T: ?Sized> {
    // Not a reference, for the same reason as in `SlabRef`.
    value: NonNull<T>,
    _pin: Pin<'a>,
    invariant: PhantomData<*mut T>,
}

// SAFETY: it acts as a `&mut T`, and any thread may drop a pin.
unsafe impl<T: ?Sized + Send> Send for SlabMut<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Sync> Sync for SlabMut<'_, T> {}

impl<T: ?Sized> Deref for SlabMut<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: nobody else can claim or pin the object while the exclusive pin exists.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for SlabMut<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and the guard is borrowed mutably.
        unsafe { self.value.as_mut() }
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SlabMut<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

// These are written by hand because a derive would ask the same of `T`.
impl<T: ?Sized> Clone for Handle<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Handle<T> {}

impl<T: ?Sized> PartialEq for Handle<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.allocator, self.ticket) == (other.allocator, other.ticket)
    }
}

impl<T: ?Sized> Eq for Handle<T> {}

impl<T: ?Sized> Hash for Handle<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.allocator, self.ticket).hash(state);
    }
}

impl<T: ?Sized> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("slab", &self.allocator)
            .field("place", &self.ticket.place())
            .field("generation", &self.ticket.generation())
            .finish()
    }
}
