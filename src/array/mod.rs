//! Arrays in memory: element types, strides, broadcasting, overlap, and the axes to loop over.
//!
//! This is geometry alone. Nothing here reads an element or makes machine code.

pub(crate) mod count;
mod element;
pub(crate) mod grid;
pub(crate) mod neighbours;
pub(crate) mod overlap;
pub(crate) mod shape;
pub(crate) mod strided;

pub use element::ElementType;
