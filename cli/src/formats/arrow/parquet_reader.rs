//! Reads Parquet a row group at a time, and believes no count that the pages do not bear out.

use std::cell::RefCell;
use std::io::{BufReader, Read};
use std::iter;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMillisecondType;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ProjectionMask};
use parquet::basic::Type;
use parquet::file::metadata::{
    FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::file::reader::{ChunkReader, Length};

use super::slices::{Batches, DAMAGED};
use super::stored_schema::Mends;
use crate::io::origin::Region;
use crate::values::nested::{all_types, map_types};

const MAX_BATCH_ROWS: usize = 1 << 16;

pub struct Parquet {
    file: Region,
    metadata: ArrowReaderMetadata,
}

/// The rows of a group, if its columns agree.
fn rows_of(group: &RowGroupMetaData) -> Option<i64> {
    let rows = group.num_rows();
    let mut flat = group.columns().iter().filter(|column| column.column_descr().max_rep_level() == 0);
    (rows >= 0 && flat.all(|column| column.num_values() == rows)).then_some(rows)
}

/// Some writers leave the footer's count of rows at 0, and the library reads no more than that.
fn recounted(metadata: ParquetMetaData, pairs: Vec<KeyValue>) -> Result<ParquetMetaData> {
    let add = |sum: i64, group| sum.checked_add(rows_of(group)?);
    let rows = metadata.row_groups().iter().try_fold(0, add).context(DAMAGED)?;
    let footer = metadata.file_metadata();
    let footer = FileMetaData::new(
        footer.version(),
        rows,
        footer.created_by().map(String::from),
        Some(pairs),
        footer.schema_descr_ptr(),
        footer.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(footer, metadata.into_builder().take_row_groups()))
}

impl Length for Region {
    fn len(&self) -> u64 {
        self.length()
    }
}

impl ChunkReader for Region {
    type T = BufReader<Region>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::new(self.part(start, u64::MAX)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        let mut part = self.part(start, length as u64);
        let mut bytes = vec![0; part.length() as usize];
        part.read_exact(&mut bytes)?;
        if bytes.len() < length {
            Err(parquet::errors::ParquetError::EOF(DAMAGED.into()))
        } else {
            Ok(bytes.into())
        }
    }
}

/// Mends the Arrow schema that a writer has left in the footer, and gives it.
fn stored_schema(pairs: &mut [KeyValue]) -> Result<Option<(Schema, Mends)>> {
    let pair = pairs.iter_mut().find(|pair| pair.key == ARROW_SCHEMA_META_KEY);
    let Some(text) = pair.and_then(|pair| pair.value.as_mut()) else { return Ok(None) };
    let mut bytes = BASE64_STANDARD.decode(&*text).context(DAMAGED)?;
    let start = if bytes.starts_with(&[0xff; 4]) { bytes.len().min(8) } else { 0 };
    let mends = Mends::of_message(&mut bytes[start..])?;
    *text = BASE64_STANDARD.encode(&bytes);
    Ok(Some((arrow_ipc::convert::try_schema_from_flatbuffer_bytes(&bytes[start..])?, mends)))
}

/// The type in which to read a column. The library gives times in another unit than the `stored` one no zone
/// but UTC, and cannot read categories of truth values.
fn mended_type(found: &DataType, stored: Option<&DataType>) -> DataType {
    let zone = |own| if let DataType::Timestamp(_, zone) = own { Some(zone) } else { None };
    let zones = RefCell::new(stored.map(all_types).into_iter().flatten().filter_map(zone));
    map_types(found, &|own| match own {
        DataType::Timestamp(unit, zone) => {
            let stored = zones.borrow_mut().next().flatten();
            Some(DataType::Timestamp(*unit, zone.clone().map(|zone| stored.unwrap_or(zone))))
        }
        DataType::Dictionary(_, values) if **values == DataType::Boolean => Some(DataType::Boolean),
        _ => None,
    })
}

impl Parquet {
    pub fn open(file: Region) -> Result<(Self, Mends)> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&file)?;
        let mut pairs = metadata.file_metadata().key_value_metadata().cloned().unwrap_or_default();
        let (stored, mends) =
            stored_schema(&mut pairs)?.unwrap_or_else(|| (Schema::empty(), Mends::default()));
        let metadata =
            ArrowReaderMetadata::try_new(Arc::new(recounted(metadata, pairs)?), ArrowReaderOptions::new())?;
        let stored = |column: usize| stored.fields().get(column).map(|field| field.data_type());
        Ok((Self { file, metadata }.with_types(|column, found| mended_type(found, stored(column)))?, mends))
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
        self.with_types(|other, own| if other == column { map_types(own, &change) } else { own.clone() })
    }

    /// The same file, read in the types that `change` gives for each column and its present type.
    fn with_types(&self, change: impl Fn(usize, &DataType) -> DataType) -> Result<Self> {
        let found = self.schema();
        let fields = found
            .fields()
            .iter()
            .enumerate()
            .map(|(column, field)| Field::clone(field).with_data_type(change(column, field.data_type())));
        let schema = Schema::new_with_metadata(fields.collect::<Vec<_>>(), found.metadata().clone());
        if schema == *found {
            return Ok(Self { file: self.file.clone(), metadata: self.metadata.clone() });
        }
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
                ParquetRecordBatchReaderBuilder::new_with_metadata(file.clone(), metadata.clone())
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
