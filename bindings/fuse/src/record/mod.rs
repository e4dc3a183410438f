//! The deferred values, and the operations that make them. Nothing here computes.

mod array;
mod cast;
mod elementwise;
mod join;
mod node;
mod operations;
mod recorder;
mod reduce;

pub use array::Array;
pub(crate) use array::{Buffer, Contents};
pub use elementwise::Operand;
pub(crate) use node::{Form, Formula, Leaf, Node};
pub use node::{Memory, Value};
pub use operations::Operation;
pub use recorder::Recorder;
pub use reduce::Fold;
