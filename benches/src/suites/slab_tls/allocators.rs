//! Every subject behind one interface, each through its fastest entry point.

use std::cell::{Cell, UnsafeCell};
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Mutex;

use bumpalo::Bump;
use slab_tls::{Epoch, Handle, Slab, SlabBox};

/// 128 bytes, all written with the object's stamp.
pub(super) type Object = [u64; 16];
const BYTES: usize = size_of::<Object>();

/// Whether both ends of `object` still hold `stamp`.
#[inline(always)]
fn is_intact(object: &Object, stamp: u64) -> bool {
    (object[0] ^ stamp) | (object[15] ^ stamp) == 0
}

pub(super) trait Allocator: Sync {
    /// `()` for an allocator that has no epochs.
    type Epoch: Copy + Sync;
    type Owned<'a>
    where
        Self: 'a;

    fn open(&self) -> Self::Epoch;
    fn close(&self, _epoch: Self::Epoch) {}
    fn alloc(&self, epoch: Self::Epoch, stamp: u64) -> Self::Owned<'_>;
    /// Whether the object still holds `stamp`.
    #[must_use]
    fn holds(&self, owned: &Self::Owned<'_>, stamp: u64) -> bool;
    fn release(&self, owned: Self::Owned<'_>);

    /// Both of the above, in one call where that is faster.
    #[must_use]
    #[inline(always)]
    fn free(&self, owned: Self::Owned<'_>, stamp: u64) -> bool {
        let intact = self.holds(&owned, stamp);
        self.release(owned);
        intact
    }
}

impl Allocator for Slab {
    type Epoch = Epoch;
    type Owned<'a> = SlabBox<'a, Object>;

    fn open(&self) -> Epoch {
        self.open_epoch().expect("out of memory")
    }

    fn close(&self, epoch: Epoch) {
        self.close_epoch(epoch).expect("the epoch is open");
    }

    #[inline(always)]
    fn alloc(&self, epoch: Epoch, stamp: u64) -> Self::Owned<'_> {
        Slab::alloc(self, epoch, [stamp; 16]).expect("out of memory")
    }

    #[inline(always)]
    fn holds(&self, owned: &Self::Owned<'_>, stamp: u64) -> bool {
        is_intact(owned, stamp)
    }

    #[inline(always)]
    fn release(&self, owned: Self::Owned<'_>) {
        drop(owned);
    }
}

/// Our allocator, with each object held by a handle, as sharded-slab holds its own by a key.
pub(super) struct Handles(pub(super) Slab);

impl Allocator for Handles {
    type Epoch = Epoch;
    type Owned<'a> = Handle<Object>;

    fn open(&self) -> Epoch {
        self.0.open()
    }

    fn close(&self, epoch: Epoch) {
        self.0.close(epoch);
    }

    #[inline(always)]
    fn alloc(&self, epoch: Epoch, stamp: u64) -> Handle<Object> {
        SlabBox::into_handle(Allocator::alloc(&self.0, epoch, stamp))
    }

    fn holds(&self, handle: &Handle<Object>, stamp: u64) -> bool {
        self.0.get(*handle).is_ok_and(|object| is_intact(&object, stamp))
    }

    fn release(&self, handle: Handle<Object>) {
        self.0.free(handle).expect("the object is alive");
    }

    #[inline(always)]
    fn free(&self, handle: Handle<Object>, stamp: u64) -> bool {
        self.0.take(handle).is_ok_and(|object| is_intact(&object, stamp))
    }
}

impl Allocator for sharded_slab::Slab<Object> {
    type Epoch = ();
    type Owned<'a> = usize;

    fn open(&self) {}

    #[inline(always)]
    fn alloc(&self, (): (), stamp: u64) -> usize {
        self.insert([stamp; 16]).expect("out of memory")
    }

    fn holds(&self, key: &usize, stamp: u64) -> bool {
        self.get(*key).is_some_and(|object| is_intact(&object, stamp))
    }

    #[inline(always)]
    fn release(&self, key: usize) {
        assert!(self.remove(key), "the object is alive");
    }

    #[inline(always)]
    fn free(&self, key: usize, stamp: u64) -> bool {
        self.take(key).is_some_and(|object| is_intact(&object, stamp))
    }
}

/// An object from the C allocator `A`.
pub(super) struct Block<A>(NonNull<Object>, PhantomData<A>);

// SAFETY: a block owns its object, and each of these allocators lets any thread free it.
unsafe impl<A> Send for Block<A> {}

macro_rules! c_allocator {
    ($name:ident, $malloc:path, |$block:ident| $free:expr) => {
        pub(super) struct $name;

        impl Allocator for $name {
            type Epoch = ();
            type Owned<'a> = Block<Self>;

            fn open(&self) {}

            #[inline(always)]
            fn alloc(&self, (): (), stamp: u64) -> Block<Self> {
                // SAFETY: the size is one that each of these functions serves.
                let block = NonNull::new(unsafe { $malloc(BYTES) }).expect("out of memory").cast();
                // SAFETY: the block is new, large enough, and aligned for any integer.
                unsafe { block.write([stamp; 16]) };
                Block(block, PhantomData)
            }

            #[inline(always)]
            fn holds(&self, owned: &Block<Self>, stamp: u64) -> bool {
                // SAFETY: `alloc` wrote the object, and `owned` is its one owner.
                is_intact(unsafe { owned.0.as_ref() }, stamp)
            }

            #[inline(always)]
            fn release(&self, owned: Block<Self>) {
                let $block: *mut c_void = owned.0.as_ptr().cast();
                // SAFETY: the block is from this allocator, of this size, and not used again.
                unsafe { $free };
            }
        }
    };
}

c_allocator!(System, libc::malloc, |block| libc::free(block));
// `mi_free_small` only jumps to `mi_free`.
c_allocator!(Mimalloc, libmimalloc_sys::mi_malloc_small, |block| libmimalloc_sys::mi_free(block));
c_allocator!(Jemalloc, tikv_jemalloc_sys::malloc, |block| {
    tikv_jemalloc_sys::sdallocx(block, BYTES, 0)
});

/// A `Bump` for each thread. It cannot free one object, so it starts again when all are dead.
pub(super) struct Bumpalo;

#[derive(Default)]
struct ThreadBump {
    bump: UnsafeCell<Bump>,
    allocated: Cell<usize>,
    freed: Cell<usize>,
}

thread_local!(static BUMP: ThreadBump = ThreadBump::default());

/// An object in its thread's `Bump`. It is not `Send`.
pub(super) struct Bumped(NonNull<Object>);

impl Bumpalo {
    /// Enough to spread the cost of a reset, and few enough to stay in the first-level cache.
    const OBJECTS_PER_RESET: usize = 64;
}

impl Allocator for Bumpalo {
    type Epoch = ();
    type Owned<'a> = Bumped;

    fn open(&self) {}

    #[inline(always)]
    fn alloc(&self, (): (), stamp: u64) -> Bumped {
        BUMP.with(|thread| {
            thread.allocated.set(thread.allocated.get() + 1);
            // SAFETY: only `release` borrows the bump mutably, and it calls nothing that leads here.
            Bumped(NonNull::from(unsafe { &*thread.bump.get() }.alloc_with(|| [stamp; 16])))
        })
    }

    #[inline(always)]
    fn holds(&self, owned: &Bumped, stamp: u64) -> bool {
        // SAFETY: the bump is not reset while an object has yet to be freed.
        is_intact(unsafe { owned.0.as_ref() }, stamp)
    }

    #[inline(always)]
    fn release(&self, _: Bumped) {
        BUMP.with(|thread| {
            let freed = thread.freed.get() + 1;
            thread.freed.set(freed);
            if freed >= Self::OBJECTS_PER_RESET && freed == thread.allocated.get() {
                // SAFETY: every object has been freed, and nothing else borrows the bump.
                unsafe { &mut *thread.bump.get() }.reset();
                thread.allocated.set(0);
                thread.freed.set(0);
            }
        });
    }
}

/// A `Bump` for each epoch, which is dropped once the epoch is closed and its objects are dead. The
/// lock makes it a peer only in memory.
#[derive(Default)]
pub(super) struct BumpPerEpoch(Mutex<Vec<EpochBump>>);

struct EpochBump {
    bump: Bump,
    /// One for each live object, and one until the epoch closes.
    holds: usize,
}

pub(super) struct InEpochBump {
    object: NonNull<Object>,
    epoch: usize,
}

// SAFETY: it owns its object, and the bump is behind a lock.
unsafe impl Send for InEpochBump {}

impl BumpPerEpoch {
    fn let_go(&self, epoch: usize) {
        let epoch = &mut self.0.lock().expect("no panic")[epoch];
        epoch.holds -= 1;
        if epoch.holds == 0 {
            epoch.bump = Bump::new();
        }
    }
}

impl Allocator for BumpPerEpoch {
    type Epoch = usize;
    type Owned<'a> = InEpochBump;

    fn open(&self) -> usize {
        let mut epochs = self.0.lock().expect("no panic");
        epochs.push(EpochBump { bump: Bump::new(), holds: 1 });
        epochs.len() - 1
    }

    fn close(&self, epoch: usize) {
        self.let_go(epoch);
    }

    fn alloc(&self, epoch: usize, stamp: u64) -> InEpochBump {
        let EpochBump { bump, holds } = &mut self.0.lock().expect("no panic")[epoch];
        *holds += 1;
        InEpochBump { object: NonNull::from(bump.alloc([stamp; 16])), epoch }
    }

    fn holds(&self, owned: &InEpochBump, stamp: u64) -> bool {
        // SAFETY: the bump is not dropped while an object has yet to be freed.
        is_intact(unsafe { owned.object.as_ref() }, stamp)
    }

    fn release(&self, owned: InEpochBump) {
        self.let_go(owned.epoch);
    }
}
