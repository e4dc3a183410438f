//! Partial results of reductions, and their merging.
//!
//! The order of every operation is fixed by the data's shape and layout, so the bits depend on
//! neither the processor nor the threads:
//!
//! 1. Up to 32 rows are taken into a running state, one after another.
//! 2. The states of a *block* are merged in halves, to one `Partial`.
//! 3. Blocks are merged in a binary tree over their positions, a `Forest`.

mod accumulators;
pub(crate) mod block;
mod columns;
pub(crate) mod forest;
pub(crate) mod partial;
