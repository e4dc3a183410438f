//! The caller's data: what is bound to a batch, and whether it fits the program.

pub(crate) mod aliasing;
pub(crate) mod bindings;
pub(crate) mod checks;
pub(crate) mod own_axes;
pub(crate) mod shapes;
pub(crate) mod view;
