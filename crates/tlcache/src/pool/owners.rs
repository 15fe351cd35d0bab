//! The two kinds of handle that keep a pool alive: the `Pool`'s, and an owned guard's.
//!
//! Together they hold one count of the stock's `Arc`. `loans` counts them, and the one that it names
//! as the last shuts the stock down and gives that count up.
//!
//! Once a handle has been counted out, another thread may free the stock. So that is the last thing
//! done with it, and never in a function that has a reference to the stock as an argument. A thread
//! that counts a handle out on its tab is safe until it leaves its slot, because closing the tab
//! waits for that.

use alloc::sync::Arc;
use core::mem::ManuallyDrop;
use core::ptr::NonNull;

use super::object::Object;
use super::stock::Stock;

struct Handle<T: Send + 'static>(NonNull<Stock<T>>);

// SAFETY: it stands for an `Arc<Stock<T>>`, which the bound shows to be both.
unsafe impl<T: Send> Send for Handle<T> where Arc<Stock<T>>: Send {}
// SAFETY: as for `Send`.
unsafe impl<T: Send> Sync for Handle<T> where Arc<Stock<T>>: Sync {}

impl<T: Send> Handle<T> {
    #[inline]
    fn stock(&self) -> &Stock<T> {
        // SAFETY: a handle is used only while it is counted, or from inside the slot whose tab
        // counted it out.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// `loans` has just named this handle as the last.
    #[cold]
    unsafe fn shut_down(&self) {
        // SAFETY: the pointer came from `into_raw`, and only the last handle takes the count back.
        unsafe { Arc::from_raw(self.0.as_ptr()) }.shut_down();
    }
}

/// The `Pool`'s handle.
pub(super) struct Owner<T: Send + 'static>(Handle<T>);

impl<T: Send> Owner<T> {
    /// `stock` is new, and has no other owner.
    pub(super) fn new(stock: Arc<Stock<T>>) -> Self {
        Self(Handle(NonNull::new(Arc::into_raw(stock).cast_mut()).expect("an `Arc` is not null")))
    }

    #[inline]
    pub(super) fn stock(&self) -> &Stock<T> {
        self.0.stock()
    }

    /// Takes an object, with a handle for its guard.
    #[inline]
    pub(super) fn lend(&self) -> (Object<T>, Loan<T>) {
        let quickly = || {
            let mut own = self.stock().levels().enter_quickly()?;
            let object = own.tab().is_open().then(|| own.try_take())??;
            own.tab().lend();
            Some(object)
        };
        (quickly().unwrap_or_else(|| self.lend_slowly()), Loan(Handle(self.0.0)))
    }

    #[cold]
    #[inline(never)]
    fn lend_slowly(&self) -> Object<T> {
        let (object, levels) = (self.stock().take(), self.stock().levels());
        match levels.open_tab() {
            Some(mut own) => own.tab().lend(),
            None => levels.loans().lend(),
        }
        object
    }
}

impl<T: Send> Drop for Owner<T> {
    fn drop(&mut self) {
        self.stock().levels().close_tabs();
        let loans = self.stock().levels().share_loans();
        if loans.settle_pool() {
            // SAFETY: it was the last.
            unsafe { self.0.shut_down() };
        }
    }
}

/// An owned guard's handle.
pub(super) struct Loan<T: Send + 'static>(Handle<T>);

impl<T: Send> Loan<T> {
    /// Returns the object to the pool, and ends the loan.
    #[inline]
    pub(super) fn put(self, mut object: Object<T>) {
        let this = ManuallyDrop::new(self);
        let stock = this.0.stock();
        if !stock.has_hooks()
            && let Some(mut own) = stock.levels().enter_quickly()
            && own.tab().is_open()
        {
            match own.try_put(object) {
                Ok(()) => return own.tab().settle(),
                Err(refused) => object = refused,
            }
        }
        ManuallyDrop::into_inner(this).put_slowly(object);
    }

    #[inline(never)]
    fn put_slowly(self, object: Object<T>) {
        self.0.stock().put(object);
    }
}

impl<T: Send> Drop for Loan<T> {
    fn drop(&mut self) {
        let levels = self.0.stock().levels();
        if let Some(mut own) = levels.open_tab() {
            return own.tab().settle();
        }
        if levels.share_loans().settle() {
            // SAFETY: it was the last.
            unsafe { self.0.shut_down() };
        }
    }
}
