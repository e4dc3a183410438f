//! Partial results of reductions, and their merging.

pub(crate) mod forest;
pub(crate) mod partial;
