//! The subcommands, and the prompt.

pub mod eval;
pub mod listings;
mod overwriting;
pub mod plot;
pub mod prompt;
pub mod run;
