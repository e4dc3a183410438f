//! Writes Parquet a row group at a time.

use std::collections::BTreeMap;
use std::mem;

use anyhow::Result;
use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef, TimeUnit};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;

use super::parquet_categories::{CategoryPages, is_categorical};
use crate::io::target::Target;

/// A row group is held in memory until it has this many bytes or rows.
const ROW_GROUP_BYTES: usize = 32 << 20;
const ROW_GROUP_ROWS: usize = 1 << 20;

/// The type for times in a unit that Parquet lacks. Other programs would read them as plain integers.
pub fn in_parquet(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            Some(DataType::Timestamp(TimeUnit::Millisecond, zone.clone()))
        }
        DataType::Time32(TimeUnit::Second) => Some(DataType::Time32(TimeUnit::Millisecond)),
        DataType::Date64 => Some(DataType::Date32),
        _ => None,
    }
}

pub struct ParquetWriter {
    file: SerializedFileWriter<Target>,
    factory: ArrowRowGroupWriterFactory,
    /// The open row group: a writer for each of Parquet's columns, and the pages that stand in for some.
    leaves: Vec<ArrowColumnWriter>,
    categories: BTreeMap<usize, CategoryPages>,
    rows: usize,
}

impl ParquetWriter {
    pub fn new(target: Target, schema: SchemaRef) -> Result<Self> {
        let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
        // Computed numbers seldom repeat, so a dictionary would only cost time.
        for field in schema.fields().iter().filter(|field| field.data_type().is_floating()) {
            properties = properties.set_column_dictionary_enabled(field.name().as_str().into(), false);
        }
        // A file has an index of pages for all its columns or for none.
        if schema.fields().iter().any(|field| is_categorical(field.data_type())) {
            properties =
                properties.set_statistics_enabled(EnabledStatistics::Chunk).set_offset_index_disabled(true);
        }
        let (file, factory) =
            ArrowWriter::try_new(target, schema, Some(properties.build()))?.into_serialized_writer()?;
        Ok(Self { file, factory, leaves: Vec::new(), categories: BTreeMap::new(), rows: 0 })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        if self.rows == 0 {
            self.leaves = self.factory.create_column_writers(self.file.flushed_row_groups().len())?;
        }
        let mut leaf = 0;
        for (field, array) in batch.schema().fields().iter().zip(batch.columns()) {
            if is_categorical(field.data_type()) {
                self.categories.entry(leaf).or_default().push(array);
                leaf += 1;
                continue;
            }
            for values in compute_leaves(field, array)? {
                self.leaves[leaf].write(&values)?;
                leaf += 1;
            }
        }
        self.rows += batch.num_rows();
        let bytes: usize = self.leaves.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum();
        if bytes > ROW_GROUP_BYTES || self.rows >= ROW_GROUP_ROWS { self.close_group() } else { Ok(()) }
    }

    fn close_group(&mut self) -> Result<()> {
        let columns = self.file.schema_descr().columns().to_vec();
        let mut group = self.file.next_row_group()?;
        for (leaf, (writer, column)) in mem::take(&mut self.leaves).into_iter().zip(columns).enumerate() {
            match self.categories.remove(&leaf) {
                Some(pages) => {
                    pages.close(column).and_then(|(bytes, chunk)| Ok(group.append_column(&bytes, chunk)?))?
                }
                None => writer.close()?.append_to_row_group(&mut group)?,
            }
        }
        self.rows = 0;
        Ok(group.close().map(drop)?)
    }

    pub fn finish(mut self) -> Result<Target> {
        if self.rows > 0 {
            self.close_group()?;
        }
        Ok(self.file.into_inner()?)
    }
}
