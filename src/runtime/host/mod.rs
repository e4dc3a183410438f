//! The host's functions, handles and values.

pub(crate) mod function;
pub(crate) mod handle;
pub(crate) mod objects;
pub(crate) mod value;

pub use function::{HostClosure, HostFunction};
pub use handle::{Handle, HostError, HostObject};
pub use value::{Table, Value};
