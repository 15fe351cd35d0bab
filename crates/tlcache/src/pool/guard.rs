//! The guards that lend an object out and return it on drop.

use core::fmt;
use core::mem::ManuallyDrop;
use core::ops::{Deref, DerefMut};

use super::object::Object;
use super::owners::Loan;
use super::stock::Stock;

/// `Some` until the guard is dropped or detached. Both empty it, so it needs no destructor.
type Held<T, Handle> = ManuallyDrop<Option<(Object<T>, Handle)>>;

/// An object on loan from a [`Pool`](super::Pool), which gets it back when this is dropped.
///
/// The guard is not tied to a thread. It can be sent away or held across an `await`, and the object
/// goes to the cache of the thread that drops it. It is `Sync` only if the object is:
///
/// ```
/// fn send<T: Send>() {}
/// fn sync<T: Sync>() {}
/// send::<tlcache::Pooled<'_, std::cell::Cell<u8>>>();
/// sync::<tlcache::Pooled<'_, u8>>();
/// ```
///
/// ```compile_fail,E0277
/// fn sync<T: Sync>() {}
/// sync::<tlcache::Pooled<'_, std::cell::Cell<u8>>>();
/// ```
///
/// It cannot outlive the pool, as an [`OwnedPooled`] can:
///
/// ```compile_fail,E0505
/// let pool = tlcache::Pool::new(|| 0);
/// let guard = pool.get();
/// drop(pool);
/// ```
#[must_use = "the object goes straight back to the pool"]
pub struct Pooled<'a, T: Send + 'static> {
    held: Held<T, &'a Stock<T>>,
}

/// A [`Pooled`] that may outlive its pool, from [`Pool::get_owned`](super::Pool::get_owned).
///
/// ```
/// let pool = std::sync::Arc::new(tlcache::Pool::new(|| std::cell::Cell::new(0)));
/// let guard = pool.get_owned();
/// drop(pool);
/// std::thread::spawn(move || guard.set(1)).join().unwrap();
///
/// fn sync<T: Sync>() {}
/// sync::<tlcache::OwnedPooled<u8>>();
/// ```
///
/// It too is `Sync` only if the object is:
///
/// ```compile_fail,E0277
/// fn sync<T: Sync>() {}
/// sync::<tlcache::OwnedPooled<std::cell::Cell<u8>>>();
/// ```
#[must_use = "the object goes straight back to the pool"]
pub struct OwnedPooled<T: Send + 'static> {
    held: Held<T, Loan<T>>,
}

const HELD: &str = "a guard holds its object until it is consumed";

/// The two guards differ only in how they hold the pool.
macro_rules! guard {
    ($name:ident $(<$life:lifetime>)?, $handle:ty) => {
        impl<$($life,)? T: Send + 'static> $name<$($life,)? T> {
            #[inline]
            pub(super) fn new(held: (Object<T>, $handle)) -> Self {
                Self { held: ManuallyDrop::new(Some(held)) }
            }

            /// Takes the object out of the pool for good. No hook runs.
            #[must_use = "a detached object is dropped instead of going back to the pool"]
            pub fn detach(mut self) -> T {
                let (object, _pool) = self.held.take().expect(HELD);
                object.0
            }
        }

        impl<$($life,)? T: Send + 'static> Deref for $name<$($life,)? T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                &Option::as_ref(&self.held).expect(HELD).0.0
            }
        }

        impl<$($life,)? T: Send + 'static> DerefMut for $name<$($life,)? T> {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                &mut Option::as_mut(&mut self.held).expect(HELD).0.0
            }
        }

        impl<$($life,)? T: Send + 'static> Drop for $name<$($life,)? T> {
            #[inline]
            fn drop(&mut self) {
                if let Some((object, pool)) = self.held.take() {
                    pool.put(object);
                }
            }
        }

        impl<$($life,)? T: AsRef<U> + Send + 'static, U: ?Sized> AsRef<U> for $name<$($life,)? T> {
            #[inline]
            fn as_ref(&self) -> &U {
                T::as_ref(self)
            }
        }

        impl<$($life,)? T: AsMut<U> + Send + 'static, U: ?Sized> AsMut<U> for $name<$($life,)? T> {
            #[inline]
            fn as_mut(&mut self) -> &mut U {
                T::as_mut(self)
            }
        }

        impl<$($life,)? T: fmt::Debug + Send + 'static> fmt::Debug for $name<$($life,)? T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                T::fmt(self, f)
            }
        }
    };
}

guard!(Pooled<'a>, &'a Stock<T>);
guard!(OwnedPooled, Loan<T>);
