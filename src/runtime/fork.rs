//! What stays sound across a fork.
//!
//! The child has only the thread that forked. A lock that another thread held, even the one inside a
//! `OnceLock`, stays held for ever. So nothing that outlives a run may be waited for.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicPtr, AtomicU64, Ordering};

/// A value that is made when it is first needed. Threads that race each make one, and the first is kept.
pub(crate) struct OnceBox<T>(AtomicPtr<T>, PhantomData<std::sync::OnceLock<T>>);

impl<T> OnceBox<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(std::ptr::null_mut()), PhantomData)
    }

    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: it is null or from `Box::into_raw`, and only `take` frees it, which needs `self` mutably.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.offer(make()))
    }

    #[cold]
    fn offer(&self, value: T) -> &T {
        let made = Box::into_raw(Box::new(value));
        match self.0.compare_exchange(std::ptr::null_mut(), made, Ordering::AcqRel, Ordering::Acquire) {
            // SAFETY: as in `get`.
            Ok(_) => unsafe { &*made },
            // SAFETY: as in `get`. Another thread was first, so nothing else has `made`.
            Err(first) => unsafe {
                drop(Box::from_raw(made));
                &*first
            },
        }
    }

    pub fn take(&mut self) -> Option<Box<T>> {
        let made = std::mem::take(self.0.get_mut());
        // SAFETY: it is from `Box::into_raw`, and this was the only pointer to it.
        (!made.is_null()).then(|| unsafe { Box::from_raw(made) })
    }
}

impl<T> Default for OnceBox<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for OnceBox<T> {
    fn drop(&mut self) {
        self.take();
    }
}

static LINEAGE: AtomicU64 = AtomicU64::new(0);

/// A number that changes in the child of each fork, after the first call of `watch_forks`.
#[inline]
pub(crate) fn lineage() -> u64 {
    LINEAGE.load(Ordering::Relaxed)
}

/// Tells this process from its siblings, also from an earlier one that had its number.
pub(crate) fn process_mark() -> (u32, std::time::SystemTime) {
    (std::process::id(), std::time::SystemTime::now())
}

#[cfg(unix)]
pub(crate) fn watch_forks() {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    use std::sync::atomic::AtomicBool;

    type Handler = Option<extern "C" fn()>;
    unsafe extern "C" {
        fn pthread_atfork(prepare: Handler, parent: Handler, child: Handler) -> std::ffi::c_int;
    }

    extern "C" fn in_child() {
        let ancestry = (lineage(), process_mark());
        LINEAGE.store(BuildHasherDefault::<DefaultHasher>::new().hash_one(ancestry), Ordering::Relaxed);
    }

    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.load(Ordering::Relaxed) && !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the handler neither locks nor allocates, so it may run in the child of any process.
        unsafe { pthread_atfork(None, None, Some(in_child)) };
    }
}

#[cfg(not(unix))]
pub(crate) fn watch_forks() {}
