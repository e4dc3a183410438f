//! Array operations with NumPy's meaning, which wait until a result is needed and then run as a few kernels.
//!
//! | folder | job |
//! | --- | --- |
//! | `array` | shapes, windows, regions of memory, NumPy's orders and types |
//! | `record` | the deferred values, and the operations that make them |
//! | `plan` | cuts the values that are asked for into kernels, and prints each as a program |
//! | `run` | the [`Graph`]: computes values, and keeps them right when memory is written |
//!
//! No folder imports a later one. The [`Host`] owns the memory, so nothing here knows of Python.

#![warn(missing_docs)]

mod array;
mod costs;
mod plan;
mod record;
mod run;

pub use array::{
    MOST_AXES, Number, PerAxis, Region, Shape, Slicer, Strides, Window, broadcast_shapes, layout, types,
};
pub use costs::FEWEST_ELEMENTS;
pub use record::{Array, Fold, Memory, Operand, Operation, Recorder, Value};
pub use run::{Failure, Graph, Host, Job, Ledger, Mask, Options};
