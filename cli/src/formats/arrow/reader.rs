//! Parquet and Arrow IPC, read a batch at a time and only in the columns that are needed.

use std::io::BufReader;
use std::iter;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Result, anyhow};
use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{Field, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::slices::{self, Batches, DAMAGED};
use crate::formats::convert::{Converter, is_complex};
use crate::formats::detect::Content;
use crate::formats::source::{Chunks, Request, Source, renamed};
use crate::io::origin::Origin;

pub struct Arrow {
    origin: Origin,
    content: Content,
    names: Vec<String>,
    schema: Schema,
    rows: Option<u64>,
}

/// The decoders panic on some damaged files, and that is an error like any other.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    panic::set_hook(hook);
    result.unwrap_or_else(|_| Err(anyhow!(DAMAGED)))
}

impl Arrow {
    pub fn open(mut origin: Origin, content: Content, columns: &[String]) -> Result<Self> {
        let (schema, rows) = guarded(|| {
            Ok(match content {
                Content::Parquet => {
                    let builder = ParquetRecordBatchReaderBuilder::try_new(origin.region()?.file()?)?;
                    (
                        builder.schema().clone(),
                        u64::try_from(builder.metadata().file_metadata().num_rows()).ok(),
                    )
                }
                Content::ArrowFile => {
                    slices::check_footer(&origin.region()?)?;
                    (FileReader::try_new(origin.region()?, None)?.schema(), None)
                }
                _ => (StreamReader::try_new(origin.peek(), None)?.schema(), None),
            })
        })?;
        let names = renamed(schema.fields().iter().map(|field| field.name().clone()).collect(), columns)?;
        let fields = schema
            .fields()
            .iter()
            .zip(&names)
            .map(|(field, name)| Field::clone(field).with_name(name).with_nullable(true));
        // The metadata, such as which column is a pandas index, speaks of the columns by name.
        let metadata = if columns.is_empty() { schema.metadata().clone() } else { Default::default() };
        let schema = Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata);
        Ok(Self { origin, content, names, schema, rows })
    }

    fn batches(&mut self, columns: Vec<usize>, request: &Request) -> Result<Batches> {
        if self.content != Content::Parquet && self.origin.length().is_some() {
            let (file, is_stream) = (self.origin.region()?, self.content == Content::ArrowStream);
            if let Some(batches) = slices::open(&file, is_stream, &self.schema, &columns, request.rows) {
                return Ok(batches);
            }
        }
        let reader: Box<dyn RecordBatchReader> = match self.content {
            Content::Parquet => {
                let builder = ParquetRecordBatchReaderBuilder::try_new(self.origin.region()?.file()?)?;
                let mask = ProjectionMask::roots(builder.parquet_schema(), columns);
                Box::new(
                    builder.with_projection(mask).with_batch_size(request.rows.clamp(1, 1 << 16)).build()?,
                )
            }
            Content::ArrowFile => Box::new(FileReader::try_new(self.origin.region()?, Some(columns))?),
            _ => Box::new(StreamReader::try_new(
                BufReader::new(self.origin.reader(request.will_reread)?),
                Some(columns),
            )?),
        };
        Ok(Box::new(reader.map(|batch| Ok(batch?))))
    }
}

impl Source for Arrow {
    fn label(&self) -> &str {
        &self.origin.label
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.rows.map(|rows| vec![rows])
    }

    fn is_complex(&self, column: usize) -> bool {
        is_complex(self.schema.field(column).data_type())
    }

    fn kept(&mut self, _: bool) -> Result<Schema> {
        Ok(self.schema.clone())
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let is_needed =
            |column: &usize| request.keep || request.numbers.iter().any(|(wanted, _)| wanted == column);
        let columns: Vec<_> = (0..self.names.len()).filter(is_needed).collect();
        let label = self.origin.label.clone();
        let mut batches = guarded(|| self.batches(columns.clone(), request)).context(label.clone())?;
        let mut converter = Converter::new(&label, &self.names, request);
        let mut next_chunk = move || {
            let Some(batch) = batches.next().transpose()? else {
                converter.finish();
                return Ok(None);
            };
            let column = |index| Ok(batch.column(columns.partition_point(|&other| other < index)).clone());
            converter.chunk(batch.num_rows(), column).map(Some)
        };
        Ok(Box::new(iter::from_fn(move || {
            guarded(&mut next_chunk).with_context(|| label.clone()).transpose()
        })))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.origin.fraction_read()
    }
}
