//! Executable memory, kernels by key, and the floating-point state.

pub(crate) mod cache;
pub(crate) mod chores;
pub(crate) mod executable;
pub(crate) mod float_state;
pub(crate) mod joined;
pub(crate) mod kernel;
pub(crate) mod launch;
#[cfg(test)]
mod probe_tests;
pub(crate) mod stage;
pub(crate) mod uneven;
pub(crate) mod widely;
