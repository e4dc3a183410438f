//! Text tables.

mod blocks;
mod closing;
pub mod parse;
mod pass;
pub mod reader;
mod sample;
mod spellings;
mod typing;
pub mod writer;
