//! Every pool behind one trait, each through its quickest entry point.

use std::borrow::{Borrow, BorrowMut};
use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use lockfree_object_pool as lockfree;

use super::objects::{BareVec, Object};

/// The idle objects that a bounded pool may keep: `tlcache`'s default.
pub(super) const MAX_IDLE: usize = 1024;

/// A source of objects that threads share.
pub(super) trait Lender<T>: Sync {
    type Loan<'a>
    where
        Self: 'a;

    /// An empty pool that may keep `max_idle` objects, if it has a bound.
    fn with_room(max_idle: usize) -> Self;

    /// Takes an object and writes to it.
    fn lend(&self, write: impl FnOnce(&mut T)) -> Self::Loan<'_>;

    /// Checks an object and returns it.
    fn settle(&self, loan: Self::Loan<'_>, check: impl FnOnce(&T) -> bool) -> bool;
}

/// A lender whose loan is a guard around a `$held`.
macro_rules! guarded {
    ($pool:ty, $held:ty, $guard:ty, $new:expr, |$this:ident| $take:expr) => {
        impl<T: Object> Lender<T> for $pool {
            type Loan<'a> = $guard;

            fn with_room(max_idle: usize) -> Self {
                $new(max_idle)
            }

            #[inline]
            fn lend(&self, write: impl FnOnce(&mut T)) -> Self::Loan<'_> {
                let $this = self;
                let mut guard = $take;
                write(<$held as BorrowMut<T>>::borrow_mut(&mut *guard));
                guard
            }

            #[inline]
            fn settle(&self, guard: Self::Loan<'_>, check: impl FnOnce(&T) -> bool) -> bool {
                check(<$held as Borrow<T>>::borrow(&*guard))
            }
        }
    };
}

fn ours<T: Object>(builder: tlcache::Builder<T>, max_idle: usize) -> tlcache::Pool<T> {
    builder.max_idle(max_idle).build().expect("the settings are valid")
}

pub(super) type Ours<T> = tlcache::Pool<T>;
guarded!(Ours<T>, T, tlcache::Pooled<'a, T>, |n| ours(Ours::builder(T::default), n), |p| p.get());

/// Ours with other settings than the defaults.
macro_rules! variant {
    ($name:ident, $($settings:tt)*) => {
        pub(super) struct $name<T: Object>(Ours<T>);
        guarded!(
            $name<T>,
            T,
            tlcache::Pooled<'a, T>,
            |n| Self(ours(Ours::builder(T::default).$($settings)*, n)),
            |p| p.0.get()
        );
    };
}

variant!(Hooked, keep(|_| true).reset(|_| ()));
variant!(SmallLocal, local_capacity(8));
variant!(SharedOnly, local_capacity(0));

pub(super) struct Defaults;

impl<H: Default> opool::PoolAllocator<H> for Defaults {
    #[inline]
    fn allocate(&self) -> H {
        H::default()
    }
}

pub(super) type Opool<T> = opool::Pool<Defaults, <T as Object>::Handle>;
guarded!(
    Opool<T>,
    T::Handle,
    opool::RefGuard<'a, Defaults, T::Handle>,
    |n| Self::new(n, Defaults),
    |p| p.get()
);

pub(super) type Linear<T> = lockfree::LinearObjectPool<T>;
guarded!(Linear<T>, T, lockfree::LinearReusable<'a, T>, |_| Self::new(T::default, |_| ()), |p| p
    .pull());

pub(super) type SpinLock<T> = lockfree::SpinLockObjectPool<<T as Object>::Handle>;
guarded!(
    SpinLock<T>,
    T::Handle,
    lockfree::SpinLockReusable<'a, T::Handle>,
    |_| Self::new(T::Handle::default, |_| ()),
    |p| p.pull()
);

pub(super) type ObjectPool<T> = object_pool::Pool<<T as Object>::Handle>;
guarded!(
    ObjectPool<T>,
    T::Handle,
    object_pool::Reusable<'a, T::Handle>,
    |n| Self::from_vec(Vec::with_capacity(n)),
    |p| p.pull(T::Handle::default)
);

/// The owned guards of the pool `$pool`.
macro_rules! owned {
    ($pool:ty, $held:ty, $guard:ty, |$this:ident| $take:expr) => {
        guarded!(Arc<$pool>, $held, $guard, |n| Arc::new(Lender::<T>::with_room(n)), |$this| $take);
    };
}

owned!(Ours<T>, T, tlcache::OwnedPooled<T>, |p| p.get_owned());
owned!(Opool<T>, T::Handle, opool::RcGuard<Defaults, T::Handle>, |p| Arc::clone(p).get_rc());
owned!(Linear<T>, T, lockfree::LinearOwnedReusable<T>, |p| p.pull_owned());
owned!(SpinLock<T>, T::Handle, lockfree::SpinLockOwnedReusable<T::Handle>, |p| p.pull_owned());
owned!(ObjectPool<T>, T::Handle, object_pool::ReusableOwned<T::Handle>, |p| p
    .pull_owned(T::Handle::default));

/// A lender whose loan is the bare handle.
macro_rules! bare {
    ($pool:ty, $new:expr, $take:expr, $give:expr) => {
        impl<T: Object> Lender<T> for $pool {
            type Loan<'a> = T::Handle;

            fn with_room(max_idle: usize) -> Self {
                $new(max_idle)
            }

            #[inline]
            fn lend(&self, write: impl FnOnce(&mut T)) -> T::Handle {
                let idle: Option<T::Handle> = $take(self);
                let mut handle = idle.unwrap_or_default();
                write(handle.borrow_mut());
                handle
            }

            #[inline]
            fn settle(&self, handle: T::Handle, check: impl FnOnce(&T) -> bool) -> bool {
                let intact = check(handle.borrow());
                let _ = $give(self, handle);
                intact
            }
        }
    };
}

pub(super) type Queue<T> = ArrayQueue<<T as Object>::Handle>;
bare!(Queue<T>, Self::new, Self::pop, Self::push);

/// No pool: an allocation for each take.
pub(super) struct Allocator;
bare!(Allocator, |_| Self, |_| None, |_, handle| drop(handle));

/// A `Vec` in a `thread_local!`, from which objects never reach another thread.
pub(super) struct Spares;
bare!(Spares, |_| Self, |_| T::spares().with(BareVec::pop), |_, handle| T::spares()
    .with(|spares| spares.push(handle)));

const SLAB_HAS_ROOM: &str = "a slab holds billions of objects";

/// sharded-slab's pool, where an object is free again once its key is cleared.
pub(super) type Slab<T> = sharded_slab::Pool<T>;

macro_rules! slab {
    ($pool:ty, $guard:ty, |$this:ident| $take:expr) => {
        impl<T: Object> Lender<T> for $pool {
            type Loan<'a> = $guard;

            fn with_room(_: usize) -> Self {
                Self::default()
            }

            #[inline]
            fn lend(&self, write: impl FnOnce(&mut T)) -> Self::Loan<'_> {
                let $this = self;
                let mut guard = $take.expect(SLAB_HAS_ROOM);
                write(&mut guard);
                guard
            }

            #[inline]
            fn settle(&self, guard: Self::Loan<'_>, check: impl FnOnce(&T) -> bool) -> bool {
                let (intact, key) = (check(&guard), guard.key());
                drop(guard);
                self.clear(key) && intact
            }
        }
    };
}

slab!(Slab<T>, sharded_slab::pool::RefMut<'a, T>, |p| p.create());
slab!(Arc<Slab<T>>, sharded_slab::pool::OwnedRefMut<T>, |p| Arc::clone(p).create_owned());

/// sharded-slab's borrowed guards stay on their thread, so between threads the key travels.
pub(super) struct SlabByKey<T: Object>(Slab<T>);

impl<T: Object> Lender<T> for SlabByKey<T> {
    type Loan<'a> = usize;

    fn with_room(_: usize) -> Self {
        Self(Slab::new())
    }

    #[inline]
    fn lend(&self, write: impl FnOnce(&mut T)) -> usize {
        self.0.create_with(write).expect(SLAB_HAS_ROOM)
    }

    #[inline]
    fn settle(&self, key: usize, check: impl FnOnce(&T) -> bool) -> bool {
        let intact = self.0.get(key).is_some_and(|object| check(&object));
        self.0.clear(key) && intact
    }
}

/// Ours, its variants and every peer, as lenders of `$object`. Each is measured by
/// `$measure::<Lender, _>($args)`, and `$slab` is the way to use sharded-slab.
macro_rules! pools {
    ($object:ty, $slab:ident, $measure:ident $args:tt) => {{
        use $crate::harness::Subject;
        use $crate::suites::tlcache::lenders::*;
        vec![
            Subject::ours($measure::<Ours<$object>, _> $args),
            Subject::variant("empty hooks", $measure::<Hooked<$object>, _> $args),
            Subject::variant("local capacity 8", $measure::<SmallLocal<$object>, _> $args),
            Subject::variant("no local level", $measure::<SharedOnly<$object>, _> $args),
            Subject::peer("opool", $measure::<Opool<$object>, _> $args),
            Subject::peer(LINEAR, $measure::<Linear<$object>, _> $args),
            Subject::peer(SPIN_LOCK, $measure::<SpinLock<$object>, _> $args),
            Subject::peer("object-pool", $measure::<ObjectPool<$object>, _> $args),
            Subject::peer("ArrayQueue", $measure::<Queue<$object>, _> $args),
            Subject::peer("sharded-slab", $measure::<$slab<$object>, _> $args),
            Subject::peer("Box::new", $measure::<Allocator, _> $args),
        ]
    }};
}
pub(super) use pools;

pub(super) const LINEAR: &str = "lockfree-object-pool (linear)";
pub(super) const SPIN_LOCK: &str = "lockfree-object-pool (spin lock)";
