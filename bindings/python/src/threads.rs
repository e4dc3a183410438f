//! How many threads a call has, when it names no count of its own.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pyo3::prelude::*;

use crate::options::thread_count;

/// What `set_num_threads` was given, or 0.
static CHOSEN: AtomicUsize = AtomicUsize::new(0);
/// `OMP_NUM_THREADS` at import, or 0.
static BOUND: AtomicUsize = AtomicUsize::new(0);

/// Later changes to the environment are meant for child processes, as Dask's are for its workers.
pub fn read_environment() {
    BOUND.store(scheduler_bound().unwrap_or(0), Relaxed);
}

/// 0 stands for all the cores that the process may use.
#[inline]
pub fn default_threads() -> usize {
    match CHOSEN.load(Relaxed) {
        0 => BOUND.load(Relaxed),
        chosen => chosen,
    }
}

/// `OMP_NUM_THREADS` has a count for each level of nesting, the outermost first.
fn scheduler_bound() -> Option<usize> {
    std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok()
}

/// It respects the process's affinity and its control group's quota.
fn usable_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Sets the most threads of calls that name no count of their own, and returns the earlier setting.
///
/// 0 restores the default: the cores that the process may use, up to `OMP_NUM_THREADS`.
#[pyfunction]
pub fn set_num_threads(threads: &Bound<'_, PyAny>) -> PyResult<usize> {
    let earlier = get_num_threads();
    CHOSEN.store(thread_count(threads)?, Relaxed);
    Ok(earlier)
}

/// The most threads of calls that name no count of their own.
#[pyfunction]
pub fn get_num_threads() -> usize {
    match (CHOSEN.load(Relaxed), BOUND.load(Relaxed)) {
        (0, 0) => usable_cores(),
        (0, bound) => bound.min(usable_cores()),
        (chosen, _) => chosen,
    }
}
