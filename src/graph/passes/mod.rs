//! Passes from a graph to a graph, and the analyses that they share.

pub(crate) mod addresses;
pub(crate) mod dead_code;
pub(crate) mod dependence;
pub(crate) mod dependents;
pub(crate) mod fast_math;
pub(crate) mod if_conversion;
pub(crate) mod integer_division;
pub(crate) mod rewrite;
pub(crate) mod schedule;
pub(crate) mod single;
pub(crate) mod split_loop;
pub(crate) mod stored_types;
