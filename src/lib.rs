//! A JIT-compiling expression engine. A formula arrives as text, with real and complex values, and
//! runs as native vector code on all cores.
//!
//! ```
//! let program = numlift::compile("exp(-x^2/2) * cos(3*y)")?;
//!
//! // One call.
//! assert_eq!(program.eval(&[0.0, 0.0])?, 1.0);
//!
//! // A typed handle for an inner loop.
//! let function = program.function::<(f64, f64), f64>()?;
//! assert_eq!(function.call((0.0, 0.0))?, 1.0);
//!
//! // A million rows, into the caller's buffer.
//! let (x, y) = (vec![0.0; 1_000_000], vec![0.0; 1_000_000]);
//! let mut out = vec![0.0; 1_000_000];
//! program.batch().input("x", &x).input("y", &y).output(0, &mut out).run()?;
//! assert!(out.iter().all(|&value| value == 1.0));
//! # Ok::<(), numlift::Error>(())
//! ```
//!
//! Start at [`compile`], or at [`Program::builder`] for complex inputs, parameters, several outputs,
//! derivatives, host functions and options. [`Batch`] runs many rows, and [`Function`] one.

#![warn(missing_docs)]
#![deny(unsafe_code)]

mod api;
mod array;
mod backend;
mod codegen;
mod costs;
mod error;
mod graph;
mod interface;
mod limits;
mod lower;
mod math;
mod pipeline;
#[allow(unsafe_code)]
mod runtime;
mod shrink;
mod syntax;
mod types;

pub use api::{Batch, Function, Jacobian, Key, Numbers, Program, ProgramBuilder, compile, scan};
pub use api::{Definition, Outline, Variable};
pub use array::ElementType;
pub use backend::Backend;
pub use error::{Error, ErrorKind, Result, Warning};
pub use interface::{FreeName, Input, Output, Role, Type};
pub use limits::{Limit, Limits};
pub use math::table::{Builtin, builtins};
pub use num_complex::{Complex32, Complex64};
pub use runtime::{
    CancelToken, Element, Handle, HostClosure, HostError, HostFunction, HostObject, InputData, Integrand,
    NativeFunction, OutputData, Shapes, Storable, Table, Totals, Value, View, ViewMut,
};
#[doc(hidden)]
pub use shrink::shrunk;
pub use syntax::{Ending, keywords};
pub use types::constants;

#[cfg(doctest)]
#[doc = concat!(include_str!("../README.md"), include_str!("../docs/rust.md"), include_str!("../docs/embedding.md"))]
struct Manual;
