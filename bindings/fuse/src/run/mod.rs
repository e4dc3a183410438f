//! Computes values, and keeps them right when memory is written.

mod copy;
mod graph;
mod host;
mod indexed;
mod launch;
mod mask;
mod reuse;
mod store;

pub use graph::{Graph, Ledger, Options};
pub use host::{Failure, Host, Job};
pub use mask::Mask;
