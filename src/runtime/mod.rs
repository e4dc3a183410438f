//! Owns the code, checks the caller's buffers, calls the code and spreads rows over threads.
//!
//! All of the library's `unsafe` is here. It rests on two things: a kernel touches only what
//! `codegen::abi` says, and the graph checks each index before it is used.

mod cancel;
pub(crate) mod columns;
mod context;
pub(crate) mod direct;
pub(crate) mod engine;
mod executable;
pub(crate) mod float_state;
mod handle;
pub(crate) mod host;
pub(crate) mod kernel;
mod lines;
mod objects;
mod partial;
mod pool;
mod reduce;
pub(crate) mod run;
mod scratch;
mod serve;
pub(crate) mod single;
pub(crate) mod stage;
mod threads;
mod totals;
mod value;
mod worker;

pub use cancel::CancelToken;
pub use columns::{ColumnReader, ColumnWriter, Element, InputData, OutputData};
pub use direct::NativeFunction;
pub use handle::{Handle, HostError, HostObject};
pub use host::{HostClosure, HostFunction};
pub use totals::Totals;
pub use value::{Table, Value};
