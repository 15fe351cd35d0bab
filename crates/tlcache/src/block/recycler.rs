//! Where items go when a cache lets go of them.

/// Receives a cache's items on [`clear`](crate::ThreadLocalCache::clear) and on drop, newest first.
///
/// Any `Fn(P)` is a recycler. Implement the trait to name the type in a `thread_local!`, or to take
/// whole batches:
///
/// ```
/// use std::sync::Mutex;
/// use tlcache::{Pointer, Recycler, ThreadLocalCache};
///
/// struct Page(Box<[u8; 4096]>);
/// impl Pointer for Page {}
///
/// struct BackTo(&'static Mutex<Vec<Page>>);
///
/// impl Recycler<Page> for BackTo {
///     fn recycle(&self, page: Page) {
///         self.0.lock().unwrap().push(page);
///     }
///
///     // One lock for each batch.
///     fn recycle_batch(&self, pages: impl ExactSizeIterator<Item = Page>) {
///         self.0.lock().unwrap().extend(pages);
///     }
/// }
///
/// static GLOBAL: Mutex<Vec<Page>> = Mutex::new(Vec::new());
/// thread_local! {
///     static PAGES: ThreadLocalCache<Page, 32, BackTo> = const {
///         ThreadLocalCache::builder().flush_batch(8).recycler(BackTo(&GLOBAL)).build_const()
///     };
/// }
///
/// let worker = std::thread::spawn(|| PAGES.with(|c| c.push(Page(Box::new([0; 4096]))).is_ok()));
/// assert!(worker.join().unwrap());
/// assert_eq!(GLOBAL.lock().unwrap().len(), 1);
/// ```
pub trait Recycler<P> {
    /// Takes one item.
    fn recycle(&self, item: P);

    /// Takes between 1 and `flush_batch` items. By default each goes to [`recycle`](Self::recycle).
    ///
    /// Items still in `batch` when this returns are dropped.
    #[inline]
    fn recycle_batch(&self, batch: impl ExactSizeIterator<Item = P>) {
        batch.for_each(|item| self.recycle(item));
    }
}

impl<P, F: Fn(P)> Recycler<P> for F {
    #[inline]
    fn recycle(&self, item: P) {
        self(item);
    }
}

/// The recycler of a cache that was given none: it drops each item.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DropItems;

impl<P> Recycler<P> for DropItems {
    #[inline]
    fn recycle(&self, item: P) {
        drop(item);
    }
}
