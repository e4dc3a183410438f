//! NumPy arrays of any layout and element type, as the columns of a batch.

mod array;
mod column;
mod floats;
mod format;
mod grid;
mod overlap;
mod slice;
mod walk;

pub use array::{Array, Shape, refuse_masked};
pub use column::Column;
pub use floats::{dense_floats, writable_floats};
pub use format::Element;
pub use grid::{Grid, Order, broadcast};
pub use overlap::{Overlap, overlap, overlaps_itself};
