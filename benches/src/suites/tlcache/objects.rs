//! What the subjects hand out.

use std::borrow::BorrowMut;
use std::cell::UnsafeCell;
use std::hint::black_box;
use std::thread::LocalKey;

/// A type to be pooled.
pub(super) trait Object: Default + Send + Sync + sharded_slab::Clear + 'static {
    /// What a subject that moves its items holds: a box, unless the object is a handle already.
    type Handle: BorrowMut<Self> + Default + Send + Sync + 'static;

    /// This thread's spare objects, which are the floor.
    fn spares() -> &'static LocalKey<BareVec<Self::Handle>>;
}

/// A `Vec` for a `thread_local!`, without the cost of a `RefCell`.
pub(super) struct BareVec<T>(UnsafeCell<Vec<T>>);

impl<T> BareVec<T> {
    pub(super) const fn new() -> Self {
        Self(UnsafeCell::new(Vec::new()))
    }

    #[inline]
    pub(super) fn push(&self, item: T) {
        // SAFETY: the type is not `Sync`, and neither method runs code that could call the other.
        unsafe { (*self.0.get()).push(item) }
    }

    #[inline]
    pub(super) fn pop(&self) -> Option<T> {
        // SAFETY: as in `push`.
        unsafe { (*self.0.get()).pop() }
    }
}

macro_rules! object {
    ($object:ty, $handle:ty) => {
        impl Object for $object {
            type Handle = $handle;

            #[inline]
            fn spares() -> &'static LocalKey<BareVec<$handle>> {
                thread_local! {
                    static SPARES: BareVec<$handle> = const { BareVec::new() };
                }
                &SPARES
            }
        }
    };
}

object!(Node, Box<Node>);
object!(Page, Box<Page>);
object!(Vec<u8>, Vec<u8>);

/// A fixed-size object whose first word names the loan that it is out on.
pub(super) struct Words<const N: usize>([usize; N]);

/// 64 bytes, which the allocator serves from a thread cache of its own.
pub(super) type Node = Words<{ 64 / size_of::<usize>() }>;

/// 4 KiB, which is too large for that cache.
pub(super) type Page = Words<{ 4096 / size_of::<usize>() }>;

impl<const N: usize> Words<N> {
    #[inline]
    pub(super) fn stamp(&mut self, loan: usize) {
        black_box(self).0[0] = loan;
    }

    /// False if another loan has had the object since it was stamped.
    #[inline]
    pub(super) fn bears(&self, loan: usize) -> bool {
        black_box(self).0[0] == loan
    }
}

impl<const N: usize> Default for Words<N> {
    #[inline]
    fn default() -> Self {
        Self([0; N])
    }
}

/// No subject resets these objects.
impl<const N: usize> sharded_slab::Clear for Words<N> {
    #[inline]
    fn clear(&mut self) {}
}

/// What a thread does with its objects. Loans are numbered, and no two that overlap share a number.
pub(super) trait Task: Copy + Sync {
    type Object: Object;

    /// The work repeats after this many loans.
    fn period(self) -> usize;

    fn write(self, object: &mut Self::Object, loan: usize);

    /// Whether `object` is as `write` left it for `loan`.
    fn check(self, object: &Self::Object, loan: usize) -> bool;
}

/// The least use of an object: one word written, and read back.
#[derive(Clone, Copy)]
pub(super) struct Stamp<const N: usize>;

pub(super) const NODES: Stamp<{ size_of::<Node>() / size_of::<usize>() }> = Stamp;
pub(super) const PAGES: Stamp<{ size_of::<Page>() / size_of::<usize>() }> = Stamp;

impl<const N: usize> Task for Stamp<N>
where
    Words<N>: Object,
{
    type Object = Words<N>;

    fn period(self) -> usize {
        1
    }

    #[inline]
    fn write(self, object: &mut Words<N>, loan: usize) {
        object.stamp(loan);
    }

    #[inline]
    fn check(self, object: &Words<N>, loan: usize) -> bool {
        object.bears(loan)
    }
}

/// Fails a round in which an object changed while it was on loan.
pub(super) fn ensure_intact(intact: bool) -> anyhow::Result<()> {
    anyhow::ensure!(intact, "an object changed while it was on loan");
    Ok(())
}
