//! The seed of a program's random draws.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};

/// Changes in the child of each fork. The child has a copy of its parent's programs, and of the
/// state that new seeds come from, so without this all children would draw alike.
static LINEAGE: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
pub(crate) enum Seed {
    Given(u64),
    /// Each process has another.
    Fresh(u64),
}

impl Seed {
    pub fn new(given: Option<u64>) -> Self {
        given.map(Self::Given).unwrap_or_else(|| {
            watch_forks();
            // The fork may have come before any watch, and the hasher's keys with it.
            Self::Fresh(RandomState::new().hash_one(process_mark()))
        })
    }

    #[inline]
    pub fn get(self) -> u64 {
        match self {
            Self::Given(seed) => seed,
            Self::Fresh(seed) => seed ^ LINEAGE.load(Ordering::Relaxed),
        }
    }
}

/// Tells this process from its siblings, also from an earlier one that had its number.
fn process_mark() -> (u32, std::time::SystemTime) {
    (std::process::id(), std::time::SystemTime::now())
}

#[cfg(unix)]
fn watch_forks() {
    use std::hash::{BuildHasherDefault, DefaultHasher};
    use std::sync::atomic::AtomicBool;

    type Handler = Option<extern "C" fn()>;
    unsafe extern "C" {
        fn pthread_atfork(prepare: Handler, parent: Handler, child: Handler) -> std::ffi::c_int;
    }

    extern "C" fn in_child() {
        let ancestry = (LINEAGE.load(Ordering::Relaxed), process_mark());
        LINEAGE.store(BuildHasherDefault::<DefaultHasher>::new().hash_one(ancestry), Ordering::Relaxed);
    }

    // A `Once` could be left locked by a fork.
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the handler neither locks nor allocates, so it may run in the child of any process.
        unsafe { pthread_atfork(None, None, Some(in_child)) };
    }
}

#[cfg(not(unix))]
fn watch_forks() {}
