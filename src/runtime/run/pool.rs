//! The threads that help with large batches.
//!
//! A run takes only threads that are idle, so it never waits behind another run's endless loop.

use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

struct Pool {
    /// A forked child has none of its parent's threads, and makes a pool of its own.
    process: u32,
    crew: Mutex<Arc<Crew>>,
}

/// The threads for some count of allowed cores. They end with their last run, once a larger crew has come.
#[derive(Default)]
struct Crew {
    allowed_cores: usize,
    /// `None` with one core, or if the system refuses threads.
    threads: Option<ThreadPool>,
    idle: AtomicUsize,
}

impl Crew {
    fn new(allowed_cores: usize) -> Self {
        let count = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
        let builder =
            ThreadPoolBuilder::new().num_threads(count).thread_name(|index| format!("numlift-{index}"));
        let threads = (count > 0).then(|| builder.build().ok()).flatten();
        Self { allowed_cores, threads, idle: AtomicUsize::new(count) }
    }
}

/// The cores in this thread's affinity. `available_parallelism` also reads the quota from files, which
/// is too slow for each run.
#[cfg(target_os = "linux")]
fn allowed_cores() -> usize {
    use std::ffi::c_int;
    unsafe extern "C" {
        fn sched_getaffinity(thread: c_int, bytes: usize, mask: *mut u64) -> c_int;
    }
    let mut mask = [0_u64; 16];
    // SAFETY: it writes no more than the mask's bytes.
    match unsafe { sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr()) } {
        0 => mask.iter().map(|word| word.count_ones() as usize).sum(),
        _ => usize::MAX,
    }
}

#[cfg(not(target_os = "linux"))]
fn allowed_cores() -> usize {
    usize::MAX
}

impl Pool {
    fn crew_for(&self, allowed_cores: usize) -> Arc<Crew> {
        let mut crew = self.crew.lock().unwrap_or_else(PoisonError::into_inner);
        if crew.allowed_cores < allowed_cores {
            *crew = Arc::new(Crew::new(allowed_cores));
        }
        crew.clone()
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
            let made = Box::into_raw(Box::new(Self { process, crew: Mutex::default() }));
            if CURRENT.compare_exchange(current, made, Ordering::Release, Ordering::Relaxed).is_err() {
                // SAFETY: another thread was first, so nothing else has this pointer.
                drop(unsafe { Box::from_raw(made) });
            }
        }
    }
}

/// One or more threads that are kept for one run.
pub(crate) struct Helpers {
    crew: Arc<Crew>,
    count: usize,
}

impl Helpers {
    /// As many as bring the caller's thread up to `threads`, where 0 stands for all cores, and up
    /// to one thread for each of `pieces`.
    pub fn claim(threads: usize, pieces: usize) -> Option<Self> {
        let most = if threads == 0 { pieces } else { threads.min(pieces) }
            .checked_sub(1)
            .filter(|&most| most > 0)?;
        let crew = Pool::get().crew_for(allowed_cores());
        crew.threads.as_ref()?;
        let take = |idle: usize| (idle > 0).then(|| idle.saturating_sub(most));
        let count = crew.idle.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?.min(most);
        Some(Self { crew, count })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Runs a copy of `theirs` with the number of each helper, and `own` on this thread, and waits for all of them.
    pub fn beside<T>(&self, theirs: impl FnOnce(usize) + Clone + Send, own: impl FnOnce() -> T) -> T {
        let threads = self.crew.threads.as_ref().expect("`claim` has looked");
        threads.in_place_scope(|scope| {
            for (helper, theirs) in std::iter::repeat_n(theirs, self.count).enumerate() {
                scope.spawn(move |_| theirs(helper));
            }
            own()
        })
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        self.crew.idle.fetch_add(self.count, Ordering::Relaxed);
    }
}
