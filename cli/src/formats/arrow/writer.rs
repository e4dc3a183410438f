//! Parquet and Arrow IPC.

use std::io::BufWriter;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_cast::cast;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::formats::sink::{Format, Sink, distinct_names, without_dictionary};
use crate::io::target::Target;

/// A row group is held in memory until it is complete.
const ROW_GROUP_BYTES: usize = 32 << 20;

enum Writer {
    Parquet(Box<ArrowWriter<Target>>),
    File(Box<FileWriter<BufWriter<Target>>>),
    Stream(Box<StreamWriter<BufWriter<Target>>>),
}

struct ArrowSink {
    schema: SchemaRef,
    writer: Writer,
}

pub fn open(target: Target, format: Format, Schema { fields, metadata }: Schema) -> Result<Box<dyn Sink>> {
    let named = distinct_names(&fields).into_iter().zip(&fields).map(|(name, field)| {
        // An Arrow file has one dictionary for all its batches, but the input may have one for each.
        let data_type =
            if format == Format::Arrow { without_dictionary(field.data_type()) } else { field.data_type() };
        Field::clone(field).with_name(name).with_data_type(data_type.clone())
    });
    let schema = Arc::new(Schema::new_with_metadata(named.collect::<Vec<_>>(), metadata));
    let writer = match format {
        Format::Parquet => {
            let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
            // Computed numbers seldom repeat, so a dictionary would only cost time.
            for field in schema.fields().iter().filter(|field| field.data_type().is_floating()) {
                properties = properties.set_column_dictionary_enabled(field.name().as_str().into(), false);
            }
            Writer::Parquet(Box::new(ArrowWriter::try_new(target, schema.clone(), Some(properties.build()))?))
        }
        Format::Arrow => Writer::File(Box::new(FileWriter::try_new_buffered(target, &schema)?)),
        _ => Writer::Stream(Box::new(StreamWriter::try_new_buffered(target, &schema)?)),
    };
    Ok(Box::new(ArrowSink { schema, writer }))
}

impl Sink for ArrowSink {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let columns =
            columns.iter().zip(self.schema.fields()).map(|(array, field)| cast(array, field.data_type()));
        let batch = RecordBatch::try_new(self.schema.clone(), columns.collect::<Result<_, _>>()?)?;
        match &mut self.writer {
            Writer::Parquet(writer) => {
                writer.write(&batch)?;
                if writer.in_progress_size() > ROW_GROUP_BYTES {
                    writer.flush()?;
                }
            }
            Writer::File(writer) => writer.write(&batch)?,
            Writer::Stream(writer) => writer.write(&batch)?,
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Target> {
        let buffered = match self.writer {
            Writer::Parquet(writer) => return Ok(writer.into_inner()?),
            Writer::File(writer) => writer.into_inner()?,
            Writer::Stream(writer) => writer.into_inner()?,
        };
        Ok(buffered.into_inner().map_err(|error| error.into_error())?)
    }
}
