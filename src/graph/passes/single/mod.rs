//! The passes that only a kernel for one row has.
//!
//! A single call runs in its caller's floating-point modes, where an exception may be a trap. So
//! these never let an operation raise one unless the source reaches that operation.

pub(crate) mod guarded_hoisting;
pub(crate) mod guarded_if_conversion;
pub(crate) mod statements;
pub(crate) mod superwords;
