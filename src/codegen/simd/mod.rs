//! Cranelift IR for one vector: its operations, its loads and its stores.

mod conversions;
pub(crate) mod elements;
mod gathers;
mod halves;
mod integers;
pub(crate) mod lanes;
pub(crate) mod pairs;
