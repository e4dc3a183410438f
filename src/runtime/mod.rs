//! Owns the code, checks the caller's buffers, calls the code and spreads rows over threads.
//!
//! All of the library's `unsafe` is here. It rests on two things: a kernel touches only what
//! `codegen::abi` says, and the graph checks each index before it is used.

pub(crate) mod batch;
pub(crate) mod call;
pub(crate) mod code;
pub(crate) mod data;
pub(crate) mod fork;
pub(crate) mod host;
pub(crate) mod plan;
mod run;
mod totals;

pub use call::cancel::CancelToken;
pub use call::direct::NativeFunction;
pub use call::integrand::Integrand;
pub use data::bindings::{Element, InputData, OutputData};
pub use data::shapes::Shapes;
pub use data::view::{Storable, View, ViewMut};
pub use host::{Handle, HostClosure, HostError, HostFunction, HostObject, Table, Value};
pub use totals::Totals;
