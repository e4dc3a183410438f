//! One row: what surrounds a running kernel, and single calls.

pub(crate) mod aligned;
pub(crate) mod cancel;
pub(crate) mod context;
pub(crate) mod direct;
pub(crate) mod engine;
pub(crate) mod integrand;
mod prepared;
pub(crate) mod scratch;
mod seed;
pub(crate) mod serve;
pub(crate) mod single;
