//! What the graph needs from the program around it.

use std::rc::Rc;

use crate::record::Memory;

/// Why values were not computed. They stay deferred.
#[derive(Debug)]
pub enum Failure {
    /// The host had no memory, or asked to stop. It knows which.
    Host,
    /// The engine refused a kernel.
    Engine(numlift::Error),
}

/// Runs kernels, and asks the function that it is given, every few milliseconds, whether to stop.
pub type Job<'a> = &'a mut (dyn FnMut(&(dyn Fn() -> bool + Sync)) -> numlift::Result<()> + Send);

/// Owns the memory, and says what else may happen while kernels run.
///
/// # Safety
///
/// `allocate` and `reclaim` must give memory of that size that nothing else uses, aligned for any element.
pub unsafe trait Host {
    /// The address of new memory, and what keeps it alive.
    fn allocate(&self, bytes: usize, is_zeroed: bool) -> Result<(usize, Rc<dyn Memory>), Failure>;

    /// The same as `allocate` gives, if `memory` is all of these bytes and only the caller has it.
    fn reclaim(&self, memory: &Rc<dyn Memory>, address: usize, bytes: usize) -> Option<Rc<dyn Memory>>;

    /// Runs a job over about this many elements. One that overwrites an array may not be stopped halfway.
    fn run(&self, elements: usize, may_stop: bool, job: Job<'_>) -> Result<(), Failure>;
}
