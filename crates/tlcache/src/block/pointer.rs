//! The types that a cache accepts.

use core::ptr::NonNull;

/// A handle to an object that lives elsewhere, and so is cheap to move.
///
/// [`ThreadLocalCache`](crate::ThreadLocalCache) holds only such types, because it moves an item
/// on every `push` and `pop`. The trait is a marker and safe to implement: the cache never looks
/// behind the pointer.
///
/// ```
/// use tlcache::{Pointer, ThreadLocalCache};
///
/// struct Frame(Box<[u8; 1500]>);
/// impl Pointer for Frame {}
///
/// let cache = ThreadLocalCache::<Frame>::new();
/// assert!(cache.push(Frame(Box::new([0; 1500]))).is_ok());
/// ```
///
/// Anything else does not compile:
///
/// ```compile_fail,E0277
/// let cache = tlcache::ThreadLocalCache::<[u8; 1500]>::new();
/// ```
#[diagnostic::on_unimplemented(
    message = "`ThreadLocalCache` holds pointers only, and `{Self}` is not one",
    label = "not a pointer type",
    note = "cache a `Box<{Self}>` instead, or an `Arc`, `Rc`, `&mut` or `NonNull`",
    note = "for a handle type of your own, write `impl tlcache::Pointer for YourType {{}}`"
)]
pub trait Pointer {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> Pointer for &mut T {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized> Pointer for NonNull<T> {}

#[cfg(feature = "alloc")]
#[diagnostic::do_not_recommend]
impl<T: ?Sized> Pointer for alloc::boxed::Box<T> {}

#[cfg(feature = "alloc")]
#[diagnostic::do_not_recommend]
impl<T: ?Sized> Pointer for alloc::rc::Rc<T> {}

#[cfg(all(feature = "alloc", target_has_atomic = "ptr"))]
#[diagnostic::do_not_recommend]
impl<T: ?Sized> Pointer for alloc::sync::Arc<T> {}
