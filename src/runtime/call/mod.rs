//! One row: what surrounds a running kernel, and single calls.

pub(crate) mod aligned;
mod array_calls;
pub(crate) mod cancel;
pub(crate) mod context;
pub(crate) mod convert;
pub(crate) mod direct;
pub(crate) mod engine;
pub(crate) mod integrand;
pub(crate) mod lengths;
pub(crate) mod log;
mod prepared;
pub(crate) mod scratch;
mod seed;
pub(crate) mod serve;
pub(crate) mod single;
