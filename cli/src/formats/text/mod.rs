//! Text tables.

mod blocks;
pub mod parse;
pub mod reader;
mod typing;
pub mod writer;
