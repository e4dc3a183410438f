//! Reads Parquet a row group at a time, and believes no count that the pages do not bear out.

use std::fs::File;
use std::iter;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMillisecondType;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};

use super::slices::{Batches, DAMAGED};
use crate::values::nested::map_leaves;

const MAX_BATCH_ROWS: usize = 1 << 16;

pub struct Parquet {
    file: Arc<File>,
    metadata: ArrowReaderMetadata,
}

/// The rows of a group, if its columns agree.
fn rows_of(group: &RowGroupMetaData) -> Option<i64> {
    let rows = group.num_rows();
    let mut flat = group.columns().iter().filter(|column| column.column_descr().max_rep_level() == 0);
    (rows >= 0 && flat.all(|column| column.num_values() == rows)).then_some(rows)
}

/// Some writers leave the footer's count of rows at 0, and the library reads no more than that.
fn recounted(metadata: ParquetMetaData) -> Result<ParquetMetaData> {
    let add = |sum: i64, group| sum.checked_add(rows_of(group)?);
    let rows = metadata.row_groups().iter().try_fold(0, add).context(DAMAGED)?;
    let footer = metadata.file_metadata();
    let footer = FileMetaData::new(
        footer.version(),
        rows,
        footer.created_by().map(String::from),
        footer.key_value_metadata().cloned(),
        footer.schema_descr_ptr(),
        footer.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(footer, metadata.into_builder().take_row_groups()))
}

impl Parquet {
    pub fn open(file: File) -> Result<Self> {
        let metadata = recounted(ParquetMetaDataReader::new().parse_and_finish(&file)?)?;
        let metadata = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())?;
        Ok(Self { file: Arc::new(file), metadata })
    }

    pub fn schema(&self) -> SchemaRef {
        self.metadata.schema().clone()
    }

    pub fn rows(&self) -> u64 {
        self.metadata.metadata().file_metadata().num_rows() as u64
    }

    /// Nanoseconds in 64 bits end in the year 2262, and the times that Spark and Hive write in 96 bits
    /// do not. A column with such a time is read in microseconds, and so is a nested one.
    pub fn fit_far_times(&mut self) -> Result<()> {
        let (schema, leaves) = (self.schema(), self.metadata.metadata().file_metadata().schema_descr_ptr());
        let wide =
            (0..leaves.num_columns()).filter(|&leaf| leaves.column(leaf).physical_type() == Type::INT96);
        for column in wide.map(|leaf| leaves.get_column_root_idx(leaf)) {
            if schema.field(column).data_type().is_nested() || self.has_far_time(column)? {
                *self = self.with_unit(column, TimeUnit::Microsecond)?;
            }
        }
        Ok(())
    }

    fn has_far_time(&self, column: usize) -> Result<bool> {
        for batch in self.with_unit(column, TimeUnit::Millisecond)?.batches(vec![column], MAX_BATCH_ROWS) {
            let batch = batch?;
            let Some(times) = batch.column(0).as_primitive_opt::<TimestampMillisecondType>() else { break };
            let is_far =
                |row| times.is_valid(row) && times.value(row).unsigned_abs() >= i64::MAX as u64 / 1_000_000;
            if (0..times.len()).any(is_far) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn with_unit(&self, column: usize, unit: TimeUnit) -> Result<Self> {
        let change = |leaf: &DataType| match leaf {
            DataType::Timestamp(TimeUnit::Nanosecond, zone) => Some(DataType::Timestamp(unit, zone.clone())),
            _ => None,
        };
        let schema = self.schema();
        let mut fields: Vec<_> = schema.fields().iter().map(|field| Field::clone(field)).collect();
        fields[column].set_data_type(map_leaves(schema.field(column).data_type(), &change));
        let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
        let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
        let metadata = ArrowReaderMetadata::try_new(self.metadata.metadata().clone(), options)?;
        Ok(Self { file: self.file.clone(), metadata })
    }

    /// A batch that spanned two groups would lose the order of a column's categories.
    pub fn batches(&self, columns: Vec<usize>, rows: usize) -> Batches {
        let (file, metadata) = (self.file.clone(), self.metadata.clone());
        let mask = ProjectionMask::roots(metadata.parquet_schema(), columns);
        let groups = 0..metadata.metadata().num_row_groups();
        let read_group = move |group: usize| -> Result<Batches> {
            let mut left = metadata.metadata().row_group(group).num_rows();
            let mut reader =
                ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone())
                    .with_projection(mask.clone())
                    .with_row_groups(vec![group])
                    .with_batch_size(rows.clamp(1, MAX_BATCH_ROWS))
                    .build()?;
            let mut next_batch = move || {
                let batch = reader.next().transpose()?;
                left -= batch.as_ref().map_or(0, |batch| batch.num_rows() as i64);
                ensure!(left == 0 || left > 0 && batch.is_some(), DAMAGED);
                Ok(batch)
            };
            Ok(Box::new(iter::from_fn(move || next_batch().transpose())))
        };
        Box::new(groups.flat_map(move |group| {
            read_group(group).unwrap_or_else(|error| Box::new(iter::once(Err(error))))
        }))
    }
}
