//! Writes Parquet a row group at a time.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::mem;

use anyhow::{Context, Result, bail, ensure};
use arrow_array::RecordBatch;
use arrow_schema::{DataType, IntervalUnit, SchemaRef, TimeUnit};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::{Compression, Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;

use super::parquet_categories::{CategoryPages, is_categorical};
use crate::io::target::Target;
use crate::values::nested::all_types;
use crate::wording::shown;

/// A row group is held in memory until it has this many bytes or rows.
const ROW_GROUP_BYTES: usize = 32 << 20;
const ROW_GROUP_ROWS: usize = 1 << 20;

/// The type for times in a unit that Parquet lacks, which other programs would read as plain integers, and
/// for categories of anything but text, which they read as plain values.
pub fn in_parquet(data_type: &DataType) -> Option<DataType> {
    match data_type {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            Some(DataType::Timestamp(TimeUnit::Millisecond, zone.clone()))
        }
        DataType::Time32(TimeUnit::Second) => Some(DataType::Time32(TimeUnit::Millisecond)),
        DataType::Date64 => Some(DataType::Date32),
        DataType::Dictionary(_, values) if !values.is_string() && !values.is_binary() => {
            Some(in_parquet(values).unwrap_or(*values.clone()))
        }
        _ => None,
    }
}

fn is_lacking(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Union(..) | DataType::Interval(IntervalUnit::MonthDayNano))
        || matches!(data_type, DataType::Struct(fields) if fields.is_empty())
}

/// Passes bytes on, but holds back the footer so that it can be changed.
struct Outlet {
    target: Target,
    footer: Option<Vec<u8>>,
}

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.footer {
            Some(footer) => footer.write(bytes),
            None => self.target.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}

/// The library says that floats are in IEEE 754's total order, which many readers do not know: they refuse the
/// file or drop its statistics. Those leave out NaN, so they hold for the order of the type too.
///
/// The orders are the footer's last field. Each is a Thrift union of three bytes, whose first says which it is.
fn use_type_orders(footer: &mut [u8], columns: usize) -> Result<()> {
    const TYPE_ORDER: [u8; 3] = [0x1c, 0, 0];
    const TOTAL_ORDER: [u8; 3] = [0x2c, 0, 0];
    // The footer's closing byte, its length and `PAR1` follow.
    let end = footer.len() - 9;
    for order in footer[end - 3 * columns..end].as_chunks_mut().0 {
        ensure!([TYPE_ORDER, TOTAL_ORDER].contains(order), "the Parquet footer has an unknown form");
        *order = TYPE_ORDER;
    }
    Ok(())
}

pub struct ParquetWriter {
    file: SerializedFileWriter<Outlet>,
    factory: ArrowRowGroupWriterFactory,
    /// The open row group: a writer for each of Parquet's columns, and the pages that stand in for some.
    leaves: Vec<ArrowColumnWriter>,
    categories: BTreeMap<usize, CategoryPages>,
    rows: usize,
}

impl ParquetWriter {
    pub fn new(target: Target, schema: SchemaRef) -> Result<Self> {
        for field in schema.fields() {
            if let Some(lacking) = all_types(field.data_type()).into_iter().find(is_lacking) {
                bail!(
                    "the column {} holds values of type {lacking}, which Parquet lacks\nhelp: .arrow keeps it as it is",
                    shown(field.name())
                );
            }
        }
        // Readers that do not know Arrow look for these in the footer itself.
        let pairs = schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
        // An index of pages would need NaN for the bounds of a page that has nothing else.
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_key_value_metadata(Some(pairs.collect()));
        // Computed numbers seldom repeat, so a dictionary would only cost time.
        for leaf in ArrowSchemaConverter::new().convert(&schema)?.columns() {
            if matches!(leaf.physical_type(), Type::FLOAT | Type::DOUBLE) {
                properties = properties.set_column_dictionary_enabled(leaf.path().clone(), false);
            }
        }
        let (file, factory) =
            ArrowWriter::try_new(Outlet { target, footer: None }, schema, Some(properties.build()))?
                .into_serialized_writer()?;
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
                self.leaves[leaf]
                    .write(&values)
                    .with_context(|| format!("the column {}", shown(field.name())))?;
                leaf += 1;
            }
        }
        self.rows += batch.num_rows();
        let bytes: usize = self.leaves.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum();
        if bytes > ROW_GROUP_BYTES || self.rows >= numlift::shrunk(ROW_GROUP_ROWS, 1) {
            self.close_group()
        } else {
            Ok(())
        }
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
        let columns = self.file.schema_descr().num_columns();
        self.file.inner_mut().footer = Some(Vec::new());
        let Outlet { mut target, footer } = self.file.into_inner()?;
        let mut footer = footer.unwrap_or_default();
        use_type_orders(&mut footer, columns)?;
        target.write_all(&footer)?;
        Ok(target)
    }
}
