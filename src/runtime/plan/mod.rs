//! From a layout of data to the steps that run it. A plan holds its kernels and its staging, but no address.
//!
//! `layout` checks the data, `pattern` chooses its passes, and `passes` compiles those. `space` finds the axes to
//! loop over, `loops` gives them to each kernel, `tiles` and `cuts` cut them into pieces, `sweeps` makes the
//! calls and `joins` their kernels. `steps` is what they all build, and `recent` keeps the result.

mod builder;
mod cuts;
mod joins;
pub(crate) mod layout;
mod loops;
pub(crate) mod passes;
mod pattern;
mod pieces;
pub(crate) mod recent;
mod space;
mod staggers;
pub(crate) mod steps;
mod sweeps;
mod tiles;

pub(crate) use pattern::{choose_passes, usual_passes};
pub(crate) use tiles::plan;
