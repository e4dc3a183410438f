//! numlift.

mod error;
mod graph;
mod interface;
mod limits;
mod lower;
mod math;
mod syntax;
mod types;

pub use error::{Error, ErrorKind, Result, Warning};
pub use interface::Type;
pub use limits::Limits;
pub use math::table::{Builtin, builtins};
