//! Makes sense of text that nobody has vouched for: how a table is laid out, and what its cells say.
//!
//! Nothing here touches a file or prints, so that the fuzzer can include this folder as it stands.

mod declared;
pub mod layout;
mod line;
pub mod notation;
mod preamble;
mod reading;
pub mod records;
pub mod remarks;
pub mod rows;
