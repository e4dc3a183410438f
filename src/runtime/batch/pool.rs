//! The threads that help with large batches.
//!
//! A run takes only threads that are idle, so it never waits behind another run's endless loop.

use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};

use rayon::{ThreadPool, ThreadPoolBuilder};

struct Pool {
    /// A forked child has none of its parent's threads, and makes a pool of its own.
    process: u32,
    /// `None` with one core, or if the system refuses threads.
    threads: Option<ThreadPool>,
    idle: AtomicUsize,
}

impl Pool {
    fn new(process: u32) -> Self {
        let count = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
        let builder =
            ThreadPoolBuilder::new().num_threads(count).thread_name(|index| format!("numlift-{index}"));
        let threads = (count > 0).then(|| builder.build().ok()).flatten();
        Self { process, threads, idle: AtomicUsize::new(count) }
    }

    /// It takes no lock, which a fork could strand.
    fn get() -> &'static Self {
        static CURRENT: AtomicPtr<Pool> = AtomicPtr::new(std::ptr::null_mut());
        let process = std::process::id();
        loop {
            let current = CURRENT.load(Ordering::Acquire);
            // SAFETY: it is null or from `Box::into_raw`, and a pool that got there is never freed.
            if let Some(pool) = unsafe { current.as_ref() }.filter(|pool| pool.process == process) {
                return pool;
            }
            let made = Box::into_raw(Box::new(Self::new(process)));
            if CURRENT.compare_exchange(current, made, Ordering::Release, Ordering::Relaxed).is_err() {
                // SAFETY: another thread was first, so nothing else has this pointer.
                drop(unsafe { Box::from_raw(made) });
            }
        }
    }
}

/// One or more threads that are kept for one run.
pub(crate) struct Helpers {
    threads: &'static ThreadPool,
    idle: &'static AtomicUsize,
    count: usize,
}

impl Helpers {
    /// As many as bring the caller's thread up to `threads`, where 0 stands for all cores, and up
    /// to one thread for each of `pieces`.
    pub fn claim(threads: usize, pieces: usize) -> Option<Self> {
        let most = if threads == 0 { pieces } else { threads.min(pieces) }
            .checked_sub(1)
            .filter(|&most| most > 0)?;
        let Pool { threads, idle, .. } = Pool::get();
        let threads = threads.as_ref()?;
        let take = |idle: usize| (idle > 0).then(|| idle.saturating_sub(most));
        let count = idle.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?.min(most);
        Some(Self { threads, idle, count })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Runs a copy of `theirs` with the number of each helper, and `own` on this thread, and waits for all of them.
    pub fn beside<T>(&self, theirs: impl FnOnce(usize) + Clone + Send, own: impl FnOnce() -> T) -> T {
        self.threads.in_place_scope(|scope| {
            for (helper, theirs) in std::iter::repeat_n(theirs, self.count).enumerate() {
                scope.spawn(move |_| theirs(helper));
            }
            own()
        })
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        self.idle.fetch_add(self.count, Ordering::Relaxed);
    }
}
