//! Makes sense of text that nobody has vouched for: how a table is laid out, and what its cells say.
//!
//! There are three steps: `table` finds the rows, `header` the names above them, and `roles` says what each
//! line below the header is. `layout` takes them in turn.
//!
//! Nothing here touches a file or prints, so that the fuzzer can include this folder as it stands.

pub mod declared;
mod header;
pub mod layout;
mod line;
pub mod notation;
pub mod records;
pub mod roles;
pub mod rows;
pub mod table;
