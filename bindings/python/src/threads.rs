//! How many threads a call has, when it names no count of its own.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pyo3::prelude::*;

use crate::options::thread_count;

/// In both of these, 0 stands for all the cores that the process may use.
static DEFAULT_THREADS: AtomicUsize = AtomicUsize::new(0);
static THREADS_AT_IMPORT: AtomicUsize = AtomicUsize::new(0);

/// Later changes to the environment are meant for child processes, as Dask's are for its workers.
pub fn read_environment() {
    let bound = scheduler_bound().unwrap_or(0);
    THREADS_AT_IMPORT.store(bound, Relaxed);
    DEFAULT_THREADS.store(bound, Relaxed);
}

#[inline]
pub fn default_threads() -> usize {
    DEFAULT_THREADS.load(Relaxed)
}

/// `OMP_NUM_THREADS`, which has a count for each level of nesting, the outermost first.
fn scheduler_bound() -> Option<usize> {
    let counts = std::env::var("OMP_NUM_THREADS").ok()?;
    let bound: usize = counts.split(',').next()?.trim().parse().ok()?;
    (bound < usable_cores()).then_some(bound)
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
    let threads = thread_count(threads)?;
    DEFAULT_THREADS.store(if threads == 0 { THREADS_AT_IMPORT.load(Relaxed) } else { threads }, Relaxed);
    Ok(earlier)
}

/// The most threads of calls that name no count of their own.
#[pyfunction]
pub fn get_num_threads() -> usize {
    match default_threads() {
        0 => usable_cores(),
        threads => threads,
    }
}
