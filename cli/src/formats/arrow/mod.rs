//! Parquet and Arrow IPC.

mod categories;
pub mod pandas;
mod parquet_categories;
mod parquet_reader;
mod parquet_writer;
pub mod reader;
mod slices;
pub mod writer;
