//! Parquet and Arrow IPC.

pub mod reader;
mod slices;
pub mod writer;
