//! The compiler's back ends, the runtime and the API, as a user of the crate meets them.

mod generated;
mod random_programs;
