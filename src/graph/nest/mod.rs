//! Over which loops a program computes: each value's axes, and the passes over the rows.
//!
//! `extents` gives each reduction its axes. `columns` and `unroll` bind the graph to one pattern of data,
//! `reductions` turns each reduction into the states of some folds, and `passes` cuts the graph at those.

pub(crate) mod columns;
pub(crate) mod extents;
pub(crate) mod fold;
pub(crate) mod fold_graphs;
pub(crate) mod gatherings;
mod long_outputs;
pub(crate) mod passes;
pub(crate) mod pattern;
pub(crate) mod reductions;
pub(crate) mod rounds;
mod unroll;
