//! Parquet and Arrow IPC.

mod categories;
pub mod pandas;
mod parquet_categories;
mod parquet_reader;
mod parquet_writer;
pub mod reader;
mod slices;
mod staging;
mod stored_schema;
pub mod writer;
