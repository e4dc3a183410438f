//! Parquet and Arrow IPC.

use std::io::BufWriter;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{Field, Schema, SchemaRef};

use super::categories::Categories;
use super::parquet_categories::is_categorical;
use super::parquet_writer::{ParquetWriter, in_parquet};
use crate::formats::sink::{Format, Sink, distinct_names};
use crate::io::target::Target;
use crate::values::nested::map_leaves;

enum Writer {
    Parquet(Box<ParquetWriter>),
    File(Box<FileWriter<BufWriter<Target>>>),
    Stream(Box<StreamWriter<BufWriter<Target>>>),
}

struct ArrowSink {
    schema: SchemaRef,
    writer: Writer,
    categories: Vec<Categories>,
}

pub fn open(target: Target, format: Format, Schema { fields, metadata }: Schema) -> Result<Box<dyn Sink>> {
    let named = distinct_names(&fields).into_iter().zip(&fields).map(|(name, field)| {
        let data_type =
            map_leaves(field.data_type(), &|leaf| in_parquet(leaf).filter(|_| format == Format::Parquet));
        Field::clone(field).with_name(name).with_data_type(data_type)
    });
    let schema = Arc::new(Schema::new_with_metadata(named.collect::<Vec<_>>(), metadata));
    let writer = match format {
        Format::Parquet => Writer::Parquet(Box::new(ParquetWriter::new(target, schema.clone())?)),
        Format::Arrow => {
            let options = IpcWriteOptions::default().with_dictionary_handling(DictionaryHandling::Delta);
            Writer::File(Box::new(FileWriter::try_new_with_options(
                BufWriter::new(target),
                &schema,
                options,
            )?))
        }
        _ => Writer::Stream(Box::new(StreamWriter::try_new_buffered(target, &schema)?)),
    };
    let categories = fields.iter().map(|_| Categories::default()).collect();
    Ok(Box::new(ArrowSink { schema, writer, categories }))
}

impl Sink for ArrowSink {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let mut stored = Vec::new();
        for ((array, field), categories) in columns.iter().zip(self.schema.fields()).zip(&mut self.categories)
        {
            let exactly = CastOptions { safe: false, ..CastOptions::default() };
            let array = cast_with_options(array, field.data_type(), &exactly)?;
            let has_one_dictionary = match self.writer {
                Writer::Parquet(_) => is_categorical(field.data_type()),
                Writer::File(_) => true,
                Writer::Stream(_) => false,
            };
            stored.push(if has_one_dictionary { categories.unify(&array)? } else { array });
        }
        let batch = RecordBatch::try_new(self.schema.clone(), stored)?;
        match &mut self.writer {
            Writer::Parquet(writer) => writer.write(&batch)?,
            Writer::File(writer) => writer.write(&batch)?,
            Writer::Stream(writer) => writer.write(&batch)?,
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Target> {
        let buffered = match self.writer {
            Writer::Parquet(writer) => return writer.finish(),
            Writer::File(writer) => writer.into_inner()?,
            Writer::Stream(writer) => writer.into_inner()?,
        };
        Ok(buffered.into_inner().map_err(|error| error.into_error())?)
    }
}
