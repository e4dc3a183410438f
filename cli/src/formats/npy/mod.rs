//! NumPy's `.npy` files, and the `.npz` archives of them.

pub mod archive;
mod decode;
mod encode;
mod header;
pub mod reader;
pub mod spool;
mod types;
pub mod writer;
