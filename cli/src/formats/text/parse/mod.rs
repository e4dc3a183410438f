//! Makes sense of text that nobody has vouched for: how a table is laid out, and what its cells say.
//!
//! Nothing here touches a file or prints, so that the fuzzer can include this folder as it stands.

pub mod layout;
pub mod notation;
pub mod records;
pub mod rows;
