//! Owns the code, checks the caller's buffers, calls the code and spreads rows over threads.
//!
//! All of the library's `unsafe` is here. It rests on two things: a kernel touches only what
//! `codegen::abi` says, and the graph checks each index before it is used.

pub(crate) mod batch;
pub(crate) mod call;
pub(crate) mod code;
mod fork;
pub(crate) mod host;
mod reduce;

pub use batch::columns::{ColumnReader, ColumnWriter, Element, InputData, OutputData};
pub use batch::shapes::Shapes;
pub use batch::totals::Totals;
pub use batch::view::{Storable, View, ViewMut};
pub use call::cancel::CancelToken;
pub use call::direct::NativeFunction;
pub use call::integrand::Integrand;
pub use host::{Handle, HostClosure, HostError, HostFunction, HostObject, Table, Value};
