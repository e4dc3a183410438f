//! NumPy's arrays, described to the engine as views.

mod array;
mod floats;
mod format;
mod new;

pub use array::{Array, Shape, is_rounded, writable};
pub use floats::{dense_floats, writable_floats};
pub use format::{Casting, can_cast, common_element, dtype_of, element_of, type_number};
pub use new::{Order, numpy_number};
